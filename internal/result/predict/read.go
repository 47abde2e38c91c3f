package predict

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/matio"
	"github.com/blockstep/blockstep/internal/data/schema"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/catalog"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// pairColumns is the most that a table of id pairs has: two ids, a value and a time.
const pairColumns = 4

// Read reads new rows for a fit. What the options leave open follows the training data: its
// columns, levels and targets, its LIBSVM base, and whether it was transposed or came as triplets.
func Read(ctx context.Context, f *fit.Fit, in matio.Input) (*table.Table, error) {
	t, _, err := FindWay(ctx, f, in)
	return t, err
}

// A Way is how an input turned out to be read.
type Way struct {
	Options *pb.ReadOptions
	Pairs   bool
	// OwnColumns takes a table's columns as they come, and not as the fit's.
	OwnColumns bool
}

// Input returns the input, to be read for a fit in this way.
func (w Way) Input(f *fit.Fit, in matio.Input) (matio.Input, error) {
	r, err := newReader(f)
	if err != nil {
		return in, err
	}
	return r.input(w, in), nil
}

func (r *reader) input(w Way, in matio.Input) matio.Input {
	in.Options, in.Pairs, in.Expect = w.Options, w.Pairs, r.expect
	if w.OwnColumns {
		in.Expect = &matio.ExpectedColumns{Count: -1, Reading: &pb.Reading{Schema: spelling(r.trained)}}
	}
	return in
}

func newReader(f *fit.Fit) (*reader, error) {
	m, err := catalog.Named(f.Result.GetModel())
	if err != nil {
		return nil, err
	}
	names, err := f.Names(fit.ColNames)
	if err != nil {
		return nil, err
	}
	trained := f.Result.GetDataset()
	expect := &matio.ExpectedColumns{
		Names: names, Count: int(trained.GetCols()), AnyWidth: m.Describe().AnyWidth,
		Reading: trained.GetReading(), Targets: trained.GetTargets(), EveryRow: skipsHoles(f),
	}
	return &reader{trained: trained, about: m.Describe(), pairs: catalog.PredictsPairs(f.Result), expect: expect}, nil
}

// FindWay is Read, and also tells how it read.
func FindWay(ctx context.Context, f *fit.Fit, in matio.Input) (*table.Table, Way, error) {
	r, err := newReader(f)
	if err != nil {
		return nil, Way{}, err
	}
	if in.Options.GetCategorical() != nil || in.Options.GetNa() != pb.MissingRule_MISSING_RULE_UNSPECIFIED {
		return nil, Way{}, fault.Inputf("input.read", "the fit says which columns are categories and what becomes of holes: "+
			"leave out --categorical and --na")
	}
	r.read, err = r.rereader(ctx, in)
	if err != nil {
		return nil, Way{}, err
	}
	var first *table.Table
	var firstWay Way
	var firstErr error
	duplicates := fit.ReadingFor(f.Result.GetParameters(), in.Options).GetDuplicates()
	for k, options := range ways(r.trained.GetReading(), in.Options) {
		options.Duplicates = duplicates
		t, way, err := r.readAs(options)
		if err == nil && r.suits(t) || err != nil && !fault.IsInput(err) {
			return t, way, err
		} else if k == 0 || first == nil && err == nil && options.GetTranspose() == in.Options.GetTranspose() {
			first, firstWay, firstErr = t, way, err
		}
	}
	return first, firstWay, firstErr
}

// ways lists the options to try in turn. New rows may be saved as the fit's were or in any other way,
// so what a file shows by itself comes before how the fit's file was spelled.
func ways(trained *pb.Reading, given *pb.ReadOptions) (all []*pb.ReadOptions) {
	record := cmp.Or(trained.GetSchema(), &pb.Schema{})
	add := func(inherited *pb.ReadOptions) {
		if trained != nil {
			inherited.IndexBase = trained.IndexBase
		}
		proto.Merge(inherited, given)
		if !slices.ContainsFunc(all, func(o *pb.ReadOptions) bool { return proto.Equal(o, inherited) }) {
			all = append(all, inherited)
		}
	}
	for _, transpose := range []bool{record.GetTranspose(), false} {
		add(&pb.ReadOptions{Transpose: transpose, Sheet: record.GetSheet(), Variable: record.GetVariable()})
		add(&pb.ReadOptions{Transpose: transpose})
		if record.GetDelimiter() != "" {
			add(&pb.ReadOptions{Transpose: transpose, Delimiter: record.GetDelimiter()})
			add(&pb.ReadOptions{Transpose: transpose, Delimiter: record.GetDelimiter(), Skip: record.Skip})
		}
	}
	return all
}

// A reader reads one input for a fit, as often as it takes.
type reader struct {
	trained *pb.Dataset
	about   model.Description
	// pairs says that the input may list pairs of ids.
	pairs  bool
	expect *matio.ExpectedColumns
	read   func(Way) (*table.Table, Way, error)
}

// suits reports whether a table has a width that the fit can take.
func (r *reader) suits(t *table.Table) bool {
	record := r.trained.GetReading().GetSchema()
	blanksAreNew := t.Reading.GetSchema().GetDelimiter() == " " && record.GetDelimiter() != " "
	if blanksAreNew && schema.Find(record, schema.Category) != nil {
		return false // the blanks may lie within levels, so the fit's delimiter gets its turn
	}
	return t.Text != nil || t.Data.Cols == int(r.trained.GetCols()) || t.ColNames != nil && r.expect.Names != nil ||
		t.Data.Sparse() && !r.trained.GetReading().GetSchema().GetTranspose()
}

// readAs reads the input as a table or as triplets, whichever it is.
func (r *reader) readAs(options *pb.ReadOptions) (*table.Table, Way, error) {
	asTriplets := Way{Options: proto.CloneOf(options), Pairs: r.pairs}
	asTriplets.Options.Triplets = true
	// A completed matrix finds its own rows and columns, and answers for those that it never saw.
	asTable := Way{Options: options, OwnColumns: r.pairs && !r.namesColumnsOfTable()}
	if options.GetTriplets() || options.GetEdges() || options.GetRowId() != "" || options.GetColId() != "" {
		return r.read(asTriplets)
	}
	if r.trained.GetReading().GetFormat() == "triplets" {
		t, way, err := r.read(asTriplets)
		if bad, ok := errors.AsType[*fault.Input](err); !ok || bad.Field != "input.read.triplets" {
			return t, way, err
		}
	}
	t, way, err := r.read(asTable)
	if r.pairs && fault.IsInput(err) && !asTable.OwnColumns {
		asTable.OwnColumns = true // it may have only some of the fit's columns
		t, way, err := r.read(asTable)
		if err == nil && t.ColNames != nil && slices.Contains(r.expect.Names, t.ColNames[0]) {
			return t, way, nil
		}
	}
	narrow := err == nil && !t.Data.Sparse() && t.Data.Cols <= pairColumns && t.Data.Cols != int(r.trained.GetCols())
	if r.pairs && (narrow || fault.IsInput(err)) {
		if ids, way, err := r.read(asTriplets); err == nil {
			return ids, way, nil
		}
	}
	if r.about.Recommends && r.trained.GetReading().GetFormat() == "triplets" && fault.IsInput(err) {
		asTriplets.Pairs = true // A model that takes no pairs still takes a list of row ids.
		if ids, way, err := r.read(asTriplets); err == nil && len(ids.Text) == 1 {
			return ids, way, nil
		}
	}
	return t, way, err
}

// namesColumnsOfTable reports whether the fit's table had columns that were not read as plain numbers.
func (r *reader) namesColumnsOfTable() bool {
	reading := r.trained.GetReading()
	return reading.GetFormat() != "triplets" && slices.ContainsFunc(reading.GetSchema().GetColumns(),
		func(c *pb.SchemaColumn) bool { return c.GetRole() != schema.RowNames })
}

// spelling returns a data set's schema without its columns, apart from that of the row names.
func spelling(trained *pb.Dataset) *pb.Schema {
	record := trained.GetReading().GetSchema()
	kept := &pb.Schema{Decimal: record.GetDecimal(), Encoding: record.GetEncoding(), NaValues: record.GetNaValues()}
	if names := schema.Find(record, schema.RowNames); names != nil {
		kept.Columns = []*pb.SchemaColumn{names}
	}
	return kept
}

// rereader returns a function that reads the input's files afresh, in the way that its argument says.
func (r *reader) rereader(ctx context.Context, in matio.Input) (func(Way) (*table.Table, Way, error), error) {
	files := []*matio.Source{&in.Data}
	if in.Targets != nil {
		in.Targets = new(*in.Targets)
		files = append(files, in.Targets)
	}
	starts := make([]int64, len(files))
	for k, file := range files {
		if seeker, ok := file.R.(io.Seeker); ok {
			if at, err := seeker.Seek(0, io.SeekCurrent); err == nil {
				starts[k] = at
				continue
			}
		}
		content, err := io.ReadAll(file.R)
		if err != nil {
			return nil, err
		}
		file.R = bytes.NewReader(content)
	}
	return func(way Way) (*table.Table, Way, error) {
		for k, file := range files {
			if _, err := file.R.(io.Seeker).Seek(starts[k], io.SeekStart); err != nil {
				return nil, way, err
			}
		}
		t, err := matio.ReadTable(ctx, r.input(way, in))
		return t, way, err
	}, nil
}
