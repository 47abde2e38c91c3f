package matio

import (
	"bufio"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/fault"
)

// A writer is an output format, with the parts of a table that it can hold.
type writer struct {
	// A write needs no error checks, because a bufio.Writer keeps the first until Flush.
	encode               func(*bufio.Writer, *table.Table) error
	targets, text, names bool
	sparse               bool
}

// Writable lists the extensions that Write knows, for a message.
const Writable = ".npy, .npz, .csv, .tsv, .triplets.csv, .mtx, .mat or .libsvm, each perhaps with .gz or .zst"

func writerFor(path string, t *table.Table) (writer, error) {
	stem, extension := SplitName(strings.ToLower(filepath.Base(path)))
	switch extension {
	case ".npy":
		return writer{encode: encodeNpy, text: len(t.Text) == 1 && t.Data.Cols == 0}, nil
	case ".npz":
		return writer{encode: encodeNpz, targets: true, text: true, names: true, sparse: true}, nil
	case ".mat":
		return writer{encode: encodeMat, targets: true, text: true, names: true, sparse: true}, nil
	case ".mtx":
		return writer{encode: encodeMtx, sparse: true}, nil
	case ".libsvm", ".svm", ".svmlight":
		return writer{encode: encodeLibsvm, targets: hasLibsvmLabels(t), sparse: true}, nil
	case ".csv", ".tsv", ".txt", ".triplets":
		delimiter := byte(',')
		if extension == ".tsv" || extension == ".txt" {
			delimiter = '\t'
		}
		// A sparse matrix with ids on both sides came from triplets, and its absent entries are not zeros.
		fromTriplets := t.Data.Sparse() && t.RowNames != nil && t.ColNames != nil && t.Targets == nil && t.Text == nil
		if namesTriplets(stem+extension) || fromTriplets {
			return writer{encode: tripletEncoder(delimiter), names: true, sparse: true}, nil
		}
		return writer{encode: tableEncoder(delimiter), targets: true, text: true, names: true}, nil
	}
	return writer{}, fault.Inputf("", "the name %s does not say which format to write: end it in %s",
		printable(path), Writable)
}

// CheckOutput refuses a name whose extension gives no format, before there is anything to write.
func CheckOutput(path string) error {
	_, err := writerFor(path, table.Dense(0, 0, nil))
	return err
}

// IsDense reports whether the format that a name gives has a value for every cell.
func IsDense(path string) bool {
	w, err := writerFor(path, table.Dense(0, 0, nil))
	return err == nil && !w.sparse
}

// SplitName returns an output's path up to the extension of its format, and that extension.
func SplitName(path string) (stem, extension string) {
	path = strings.TrimSuffix(strings.TrimSuffix(path, ".gz"), ".zst")
	extension = filepath.Ext(path)
	return strings.TrimSuffix(path, extension), extension
}

// An Output says what Write does with a table.
type Output struct {
	// Files are the path itself, then those written beside it for what its format cannot hold.
	Files []string
	// Notes tell the user about those files, and about what is not kept.
	Notes []string

	encoders []func(*bufio.Writer) error // one for each file
}

// Plan returns what Write would do.
func Plan(path string, t *table.Table) (*Output, error) {
	w, err := writerFor(path, t)
	if err != nil {
		return nil, err
	}
	out := &Output{Files: []string{path}}
	out.encoders = append(out.encoders, func(to *bufio.Writer) error { return w.encode(to, t) })
	stem, _ := SplitName(path)
	beside := func(what string, part table.Table) {
		part.Data, part.RowNames = &blocks.Block{Rows: t.Data.Rows}, t.RowNames
		name := stem + "." + what + ".csv"
		out.Files = append(out.Files, name)
		out.encoders = append(out.encoders, func(to *bufio.Writer) error { return tableEncoder(',')(to, &part) })
		out.Notes = append(out.Notes, fmt.Sprintf("this format cannot hold the %s, so they are in %s", what, printable(name)))
	}
	if t.Targets != nil && !w.targets {
		beside("targets", table.Table{Targets: t.Targets, TargetInfo: t.TargetInfo})
	}
	if len(t.Text) > 0 && !w.text {
		beside("labels", table.Table{Text: t.Text})
	}
	if (t.RowNames != nil || t.ColNames != nil) && !w.names {
		out.Notes = append(out.Notes, "this format keeps no row or column names; .csv, .npz and .mat do")
	}
	if t.Data.Sparse() && !w.sparse {
		out.Notes = append(out.Notes,
			"this format is dense, so absent entries are written as zeros; .mtx, .npz, .mat and .triplets.csv keep them absent")
	}
	return out, nil
}

// Write writes a table in the format that the path's extension names. Each file appears whole or not at all.
func Write(path string, t *table.Table) error {
	out, err := Plan(path, t)
	if err != nil {
		return err
	}
	// The main file comes last, so that it never stands without the others.
	for k, file := range slices.Backward(out.Files) {
		if err := writeFile(file, out.encoders[k]); err != nil {
			return err
		}
	}
	return nil
}

// WriteCSV writes a table as CSV to a stream, such as standard output.
func WriteCSV(w io.Writer, t *table.Table) error {
	return encodeTo(w, "", func(w *bufio.Writer) error { return tableEncoder(',')(w, t) })
}

func writeFile(path string, encode func(*bufio.Writer) error) error {
	temporary := filepath.Join(filepath.Dir(path), ".blockstep-"+rand.Text()+".tmp")
	f, err := os.OpenFile(temporary, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if errors.Is(err, fs.ErrNotExist) {
		return fault.Inputf("", "cannot write %s: its folder does not exist", printable(path))
	} else if err != nil {
		return fmt.Errorf("write %s: %w", printable(path), errors.Unwrap(err))
	}
	err = encodeTo(f, strings.ToLower(filepath.Ext(path)), encode)
	if err == nil {
		err = f.Sync()
	}
	err = errors.Join(err, f.Close())
	if err == nil {
		err = os.Rename(temporary, path)
	}
	if err != nil {
		_ = os.Remove(temporary)
		return fmt.Errorf("write %s: %w", printable(path), err)
	}
	return nil
}

func encodeTo(w io.Writer, extension string, encode func(*bufio.Writer) error) (err error) {
	var compressor io.WriteCloser
	switch extension {
	case ".gz":
		compressor = gzip.NewWriter(w)
	case ".zst":
		compressor, err = zstd.NewWriter(w, zstd.WithEncoderConcurrency(1))
		if err != nil {
			return err
		}
	}
	if compressor != nil {
		w = compressor
		defer func() { err = errors.Join(err, compressor.Close()) }()
	}
	buffered := bufio.NewWriterSize(w, 256<<10)
	if err := encode(buffered); err != nil {
		return err
	}
	return buffered.Flush()
}

// maxFilled bounds the cells of a sparse matrix that is written in a dense format.
const maxFilled = 1 << 31

func checkFilling(b *blocks.Block) error {
	if b.Sparse() && b.Rows*b.Cols > maxFilled {
		return fault.Inputf("", "a sparse %d x %d matrix is too large for a dense format: use .mtx, .npz or .mat",
			b.Rows, b.Cols)
	}
	return nil
}

// denseRow returns row i with zeros for absent entries, in buffer if the block is sparse.
func denseRow(b *blocks.Block, i int, buffer []float64) []float64 {
	indices, values := b.Row(i)
	if !b.Sparse() {
		return values
	}
	clear(buffer)
	for k, j := range indices {
		buffer[j] = values[k]
	}
	return buffer
}

func hasClasses(t *table.Table) bool {
	return t.Targets != nil && slices.ContainsFunc(t.TargetInfo, hasClassNames)
}

// targetLabel returns the text that a value of target j stands for, or "".
func targetLabel(t *table.Table, j int, value float64) string {
	if k := int(index(value)); j < len(t.TargetInfo) && k >= 0 && k < len(t.TargetInfo[j].GetClasses()) {
		return t.TargetInfo[j].GetClasses()[k]
	}
	return ""
}
