package matio

import (
	"bufio"
	"context"
	"encoding/csv"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/spool"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/raw"
)

// An Array is a dense array of a result, with one to three indices.
//
// npy and mat files keep its shape. In csv and mtx the first index gives the rows,
// and the others together the columns, the last running fastest.
type Array struct {
	Shape []int
	// Values has the last index running fastest.
	Values []float64
	// Integer stores the values as int64, where the format has types.
	Integer bool
	// RowNames and ColNames label the first and the second index in a csv file; either may be nil.
	RowNames, ColNames []string
}

// WriteArray writes an array atomically, as the path's extension says: .npy, .csv, .mtx or .mat.
// A MATLAB variable is named after the file.
func WriteArray(path string, a Array) error {
	rows, cols, err := flatten(a.Shape)
	// A vector is one column.
	atLeast2D := append(slices.Clone(a.Shape), 1, 1)[:max(2, len(a.Shape))]
	namesFit := (a.RowNames == nil || len(a.RowNames) == rows) && (a.ColNames == nil || len(a.ColNames) == atLeast2D[1])
	if err != nil || len(a.Shape) < 1 || len(a.Shape) > 3 || rows*cols != len(a.Values) || !namesFit {
		return fmt.Errorf("write %s: the values or the names do not fit the shape %v", printable(path), a.Shape)
	}
	extension := filepath.Ext(path)
	stem := strings.TrimSuffix(filepath.Base(path), extension)
	return writeFile(path, func(w *bufio.Writer) error {
		descr, class, kind, field := "<f8", mxDouble, uint32(miDouble), "real"
		if a.Integer {
			descr, class, kind, field = "<i8", mxInt64, miInt64, "integer"
		}
		switch extension {
		case ".npy":
			writeNpy(w, descr, a.Shape, a.bytes(a.Values))
		case ".mtx":
			writeMtxArray(w, rows, cols, a.Values, field)
		case ".mat":
			writeMatHeader(w)
			values := matElement{kind, a.bytes(reverseIndices(a.Values, a.Shape))}
			return writeMatArray(w, identifier(stem), class, 0, atLeast2D, nil, values)
		case ".csv":
			t := table.Dense(rows, cols, a.Values)
			t.RowNames, t.ColNames = a.RowNames, a.headings(stem, cols)
			return tableEncoder(',')(w, t)
		default:
			return fault.Inputf("", "an array is written as .npy, .csv, .mtx or .mat")
		}
		return nil
	})
}

func (a Array) bytes(values []float64) []byte {
	if !a.Integer {
		return raw.Bytes(values)
	}
	return raw.Bytes(mapped(values, func(value float64) int64 { return int64(value) }))
}

// headings names the columns of a csv file. An array without any names has no header.
func (a Array) headings(stem string, cols int) (names []string) {
	switch {
	case a.ColNames == nil && a.RowNames == nil:
		return nil
	case a.ColNames == nil && cols == 1:
		return []string{stem}
	case len(a.ColNames) == cols:
		return a.ColNames
	}
	for j := range cols {
		if a.ColNames == nil {
			names = append(names, stem+strconv.Itoa(j+1))
		} else {
			names = append(names, fmt.Sprintf("%s:%d", a.ColNames[j/a.Shape[2]], j%a.Shape[2]+1))
		}
	}
	return names
}

// reverseIndices returns the values with the first index running fastest, not the last.
func reverseIndices(values []float64, shape []int) []float64 {
	size := append(slices.Clone(shape), 1, 1)
	if size[2] == 1 {
		return (&blocks.Block{Rows: size[0], Cols: size[1], Values: values}).Transpose().Values
	}
	reversed := make([]float64, len(values))
	for at, value := range values {
		i, j, k := at/(size[1]*size[2]), at/size[2]%size[1], at%size[2]
		reversed[i+size[0]*(j+size[1]*k)] = value
	}
	return reversed
}

// ReadArray returns the values of an array that WriteArray wrote with this shape.
func ReadArray(ctx context.Context, path string, shape []int) ([]float64, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	r := newReader(ctx, Source{Name: path, R: f}, nil, spool.Config{})
	defer r.close()
	values, err := r.readArray(shape)
	if err != nil {
		return nil, r.nameError(err)
	}
	return values, nil
}

func (r *reader) readArray(shape []int) ([]float64, error) {
	rows, cols, err := flatten(shape)
	if err != nil || rows*cols == 0 {
		return nil, err
	}
	var variables []variable
	switch r.src.extension() {
	case ".csv":
		return readCSVArray(r.src, rows, cols)
	case ".mtx":
		err = r.readMatrixMarket()
	case ".npy":
		variables, err = r.npyVariables()
	case ".mat":
		variables, err = r.matVariables()
	}
	if len(variables) == 1 && variables[0].numbers != nil && !variables[0].complex {
		r.out.Data, err = variables[0].numbers()
	}
	if err != nil {
		return nil, err
	} else if g := r.out.Data; g == nil || g.Rows != rows || g.Cols != cols {
		return nil, wrongShape(rows, cols)
	}
	b, err := r.out.Data.Read(0, rows)
	if err != nil {
		return nil, err
	}
	if len(shape) == 3 && len(variables) == 1 && variables[0].columnMajor {
		return reverseIndices(b.Dense().Transpose().Values, []int{shape[2], shape[1], shape[0]}), nil
	}
	return b.Dense().Values, nil
}

func wrongShape(rows, cols int) error {
	return badf("the file does not hold the %d x %d array that the result describes: fetch or fit it again", rows, cols)
}

// readCSVArray guesses nothing: the shape shows whether there is a header, and a column of names.
func readCSVArray(from io.Reader, rows, cols int) (values []float64, err error) {
	records := csv.NewReader(from)
	records.ReuseRecord = true
	var headerErr error
	for line := 0; ; line++ {
		record, err := records.Read()
		switch {
		case err == io.EOF && line == rows+1:
			return values[cols:], nil
		case err == io.EOF && line == rows:
			return values, headerErr
		case err != nil || len(record) != cols && len(record) != cols+1:
			return nil, wrongShape(rows, cols)
		}
		for _, cell := range record[len(record)-cols:] {
			value, err := strconv.ParseFloat(cell, 64)
			values = append(values, value)
			if err != nil && line > 0 {
				return nil, badf("line %d: %s is not a number", line+1, quote(cell))
			} else if err != nil {
				headerErr = wrongShape(rows, cols)
			}
		}
	}
}
