package predict

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"

	"google.golang.org/protobuf/proto"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/matio"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/model/catalog"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// pairColumns is the most that a table of id pairs has: two ids, a value and a time.
const pairColumns = 4

// Read reads new rows for a fit. What the options leave open follows the training
// data: its LIBSVM base, its columns, its targets, and whether it came as triplets.
func Read(ctx context.Context, f *fit.Fit, in matio.Input) (*table.Table, error) {
	m, err := catalog.Named(f.Result.GetModel())
	if err != nil {
		return nil, err
	}
	trained := f.Result.GetDataset()
	options := &pb.ReadOptions{Duplicates: m.Describe().Duplicates}
	if reading := trained.GetReading(); reading != nil {
		options.IndexBase = reading.IndexBase
	}
	proto.Merge(options, in.Options)
	pairs := catalog.PredictsPairs(f.Result)
	asTriplets, asTable := matio.Input{Options: proto.CloneOf(options), Pairs: pairs}, matio.Input{Options: options}
	asTriplets.Options.Triplets = true
	if !pairs {
		if err := expect(&asTable, f, m.Describe().Classifies); err != nil {
			return nil, err
		}
	}
	read, err := rereader(ctx, in)
	if err != nil {
		return nil, err
	}
	if options.GetTriplets() {
		return read(asTriplets)
	}
	if trained.GetReading().GetFormat() == "triplets" {
		t, err := read(asTriplets)
		if bad, ok := errors.AsType[*fault.Input](err); !ok || bad.Field != "input.read.triplets" {
			return t, err
		}
	}
	t, err := read(asTable)
	narrow := err == nil && !t.Data.Sparse() && t.Data.Cols <= pairColumns && t.Data.Cols != int(trained.GetCols())
	if pairs && (narrow || fault.IsInput(err)) {
		if ids, err := read(asTriplets); err == nil {
			return ids, nil
		}
	}
	return t, err
}

// expect has the reader pick the training data's columns, and its targets if the file has them.
func expect(in *matio.Input, f *fit.Fit, anyWidth bool) error {
	names, err := f.Names(fit.ColNames)
	if err != nil {
		return err
	}
	trained, options := f.Result.GetDataset(), in.Options
	in.Expect = &matio.ExpectedColumns{Names: names, Count: int(trained.GetCols()), AnyWidth: anyWidth}
	if options.Drop == nil {
		options.Drop = trained.GetReading().GetDrop()
	}
	if options.Target != nil {
		return nil
	}
	// Names find the targets wherever they stand, so they come before the numbers that were given.
	for _, target := range trained.GetTargets() {
		if target.GetName() != "" {
			options.Target = append(options.Target, target.GetName())
		}
	}
	if options.Target == nil {
		options.Target = trained.GetReading().GetTarget()
	}
	return nil
}

// rereader returns a function that reads the input's files afresh, in the way that its argument says.
func rereader(ctx context.Context, in matio.Input) (func(how matio.Input) (*table.Table, error), error) {
	files := []*matio.Source{&in.Data}
	if in.Targets != nil {
		in.Targets = new(*in.Targets)
		files = append(files, in.Targets)
	}
	starts := make([]int64, len(files))
	for k, file := range files {
		if onDisk, ok := file.R.(*os.File); ok {
			if at, err := onDisk.Seek(0, io.SeekCurrent); err == nil {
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
	return func(how matio.Input) (*table.Table, error) {
		for k, file := range files {
			if _, err := file.R.(io.Seeker).Seek(starts[k], io.SeekStart); err != nil {
				return nil, err
			}
		}
		in.Options, in.Pairs, in.Expect = how.Options, how.Pairs, how.Expect
		return matio.ReadTable(ctx, in)
	}, nil
}
