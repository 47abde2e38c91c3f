// Package matio reads and writes the files that users keep matrices in.
//
// A read goes through the same stages whatever the format: undo compression
// and archives (folder.go), recognize the format (formats.go), parse it into spooled grids
// (a file for each format), then transpose and choose columns (columns.go),
// and last code categories and deal with holes (package schema).
// Whatever a stage decides for the user is recorded in the Reading.
package matio

import (
	"cmp"
	"context"
	"io"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/blockstep/blockstep/internal/data/schema"
	"github.com/blockstep/blockstep/internal/data/spool"
	"github.com/blockstep/blockstep/internal/data/table"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// A Source is a file's content. A regular *os.File is read in place; any other
// reader is copied first if its format needs random access. A *parts.Folder is
// read as one matrix.
type Source struct {
	// Name appears in messages, and its extension helps where the content does not show the format.
	Name string
	R    io.Reader
}

// Input is what to read, and how.
type Input struct {
	Data Source
	// Targets, if set, is a second file, read after all of Data.
	Targets *Source
	Options *pb.ReadOptions
	// Pairs reads triplets as ids to predict. The table then has a row for each line, in order: the
	// one or two columns of ids are its Text, any values its Targets, and Data has no columns.
	Pairs bool
	// Expect, if set, reads new rows for a fit.
	Expect *ExpectedColumns
	// KeepHoles keeps rows with missing values unless the options say otherwise, for a reader that fits nothing.
	KeepHoles bool
	// List reads a file of numbers that is no data set, such as one of bounds. It may hold infinities, but no text.
	List bool
	// Piece, if set, reads only those rows. Join, if set, takes all rows from the pieces that Scan has parsed.
	Piece *Piece
	Join  *Join
	// TempDir takes what does not fit in memory; empty means the system's folder.
	TempDir string
	// MaxBytes, if not zero, lowers the limits on a file's decompressed size and on its entries.
	MaxBytes int64
}

// Read parses a file in bounded memory. The caller closes the matrix.
func Read(ctx context.Context, in Input) (*spool.Matrix, error) {
	if in.Piece != nil || in.Join != nil {
		return (&share{piece: in.Piece, join: in.Join}).read(ctx, in)
	}
	return read(ctx, in, in.spool(), nil)
}

func (in Input) spool() spool.Config {
	return spool.Config{TempDir: in.TempDir, MaxEntries: in.MaxBytes}
}

// ReadTable is Read, with the result in memory.
func ReadTable(ctx context.Context, in Input) (*table.Table, error) {
	m, err := Read(ctx, in)
	if err != nil {
		return nil, err
	}
	defer m.Close()
	return m.Table()
}

func read(ctx context.Context, in Input, config spool.Config, share *share) (*spool.Matrix, error) {
	if in.Targets != nil && len(in.Options.GetTarget()) > 0 && in.Expect == nil {
		return nil, badOption("target", "--target and --y both give the targets: use one, and --drop to leave a column out")
	}
	r := newReader(ctx, in.Data, impliedOptions(in.Options), config)
	defer r.close()
	r.pairs, r.out.Unbounded, r.share = in.Pairs && r.options.GetTriplets(), in.List, share
	if err := r.expectFit(in.Expect); err != nil {
		return nil, err
	}
	err := r.parse()
	if err == nil && share.hasPiece() && r.out.Data.Rows == 0 {
		err = ErrNoRows
	} else if err == nil {
		err = r.arrange()
	}
	if err != nil {
		return nil, r.nameError(err)
	}
	if in.Targets != nil {
		if err := r.addTargetFile(*in.Targets); err != nil {
			return nil, err
		}
	}
	m, err := r.finish(in)
	if err != nil {
		return nil, r.nameError(err)
	}
	m.Info().Name = strings.ToValidUTF8(in.Data.Name, "?")
	return m, nil
}

// impliedOptions sets triplets for the options that imply it.
func impliedOptions(options *pb.ReadOptions) *pb.ReadOptions {
	if options.GetEdges() || options.GetRowId() != "" || options.GetColId() != "" {
		options = proto.CloneOf(options)
		options.Triplets = true
	}
	return options
}

// finish turns what was parsed into the matrix, by a fit's schema or by the one that it infers.
func (r *reader) finish(in Input) (*spool.Matrix, error) {
	record, o := r.out.Reading.GetSchema(), r.options
	record.Encoding, record.Sheet, record.Variable, record.Skip = o.GetEncoding(), o.GetSheet(), o.GetVariable(), o.Skip
	record.Transpose, record.Edges, record.NaValues = o.GetTranspose(), o.GetEdges(), o.GetNaValues()
	record.PairBy, record.Na = o.GetPairBy(), cmp.Or(o.GetNa(), schema.Keep)
	supervised := r.out.Targets != nil && r.out.Targets.Cols > 0
	if o.GetNa() == pb.MissingRule_MISSING_RULE_UNSPECIFIED && supervised && !in.KeepHoles && !r.forFit && !r.pairs {
		record.Na = schema.Drop
	} else if record.GetNa() != schema.Keep && !supervised && r.out.Reading.GetFormat() == "triplets" {
		return nil, badOption("na", "--na acts on whole rows, so it does not apply to triplets: leave it out")
	}
	r.survey.Rows, r.survey.KeepEmpty = r.out.Data.Rows, o.GetNa() == schema.Keep
	coded, err := spool.Assemble(r.ctx, r.out)
	r.out = spool.Parts{}
	switch {
	case err != nil || in.List:
		return coded, err
	case in.Expect == nil:
		return schema.Infer(r.ctx, coded, &r.survey)
	case r.design != nil:
		return r.design.Apply(r.ctx, coded, &r.survey)
	}
	return coded, nil
}

// A reader holds the state of one file's reading.
type reader struct {
	ctx     context.Context
	src     *source
	options *pb.ReadOptions
	config  spool.Config
	// choice holds the columns that are still to be chosen; a format clears what it settles itself.
	choice choice
	// pairs is set if triplets are read as Input.Pairs says.
	pairs bool
	// allTargets is set for a file of targets, where any column may hold text.
	allTargets bool
	// wantRows is the number of rows that a file of targets should have.
	wantRows int
	// namesHeading is that of the data's row names, for a file of targets.
	namesHeading string
	// beginsWithNumbering says that a table without a header has 0, 1, 2, ... as its first row.
	beginsWithNumbering bool
	// labelled says that the first target is a classifier's, and knownClasses that a fit had it as text.
	labelled, knownClasses bool
	// forFit is set for new rows, whose columns are what the fit says. keepsEmptyRows gives a row for each of theirs.
	forFit, keepsEmptyRows bool
	naValues               naValues
	// usualMark is the fit's decimal mark, or 0. It settles a number that may be read in two ways.
	usualMark byte
	// survey describes the columns of out.Data that may hold codes, and design is what a fit made of them.
	survey schema.Survey
	design *schema.Design
	// shared holds the options that a file of targets takes over from the data.
	shared *pb.ReadOptions
	// takeRows, if set, is given a table's rows in place of the reading of its values.
	takeRows func(*rowSource) error
	share    *share
	out      spool.Parts
}

func newReader(ctx context.Context, file Source, options *pb.ReadOptions, config spool.Config) *reader {
	return newSource(ctx, file, config).reader(options)
}

func (s *source) reader(options *pb.ReadOptions) *reader {
	options = cmp.Or(options, &pb.ReadOptions{})
	reading := &pb.Reading{Target: options.GetTarget(), Drop: options.GetDrop(), Schema: &pb.Schema{}}
	return &reader{
		ctx: s.ctx, src: s, options: options, shared: options, config: s.config,
		labelled: options.GetLabels(), naValues: newNaValues(options.GetNaValues()),
		choice: choice{target: reading.Target, drop: reading.Drop},
		out:    spool.Parts{Reading: reading, Rule: options.GetDuplicates()},
	}
}

func (r *reader) close() {
	_ = r.src.Close()
	_ = r.out.Close()
}

func (r *reader) parse() error {
	if files, err := r.unpack(); err != nil {
		return err
	} else if files != nil {
		return r.readFolder(files)
	}
	r.followEncoding()
	f, err := r.recognize()
	if err != nil {
		return err
	}
	r.out.Reading.Format, r.out.Reading.Compression = f.name, r.src.compression
	if err := f.checkOptions(r.options); err != nil {
		return err
	}
	if f.name == "libsvm" && (r.share.scans() || r.share.joins()) {
		return r.shareLibsvm()
	}
	if err := f.read(r); err != nil {
		return err
	}
	return r.src.drain()
}
