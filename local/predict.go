package local

import (
	"cmp"
	"context"
	"path/filepath"

	"gonum.org/v1/gonum/mat"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/client"
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/matio"
	"github.com/blockstep/blockstep/internal/data/spool"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/parts"
	"github.com/blockstep/blockstep/internal/result/predict"
)

// PredictOptions adjust Predict. A model refuses those that it would ignore.
type PredictOptions struct {
	// Threads is how many to use. Zero means all the cores.
	Threads int
	// Top asks a recommender for each row's best unseen columns, this many of them.
	Top int
	// FoldIn tells a recommender that the input holds the entries of rows that the fit never saw.
	FoldIn bool
	// Decision asks a classifier for its decision values too.
	Decision bool
	// Probability asks a classifier for the probability of each class too, after the prediction.
	Probability bool
}

// A Prediction has one row for each row of its input, in order.
type Prediction struct {
	// Values holds the numbers. It is nil if there are none, as for labels that are text.
	Values *mat.Dense
	// RowNames and ColNames label Values; either may be nil.
	RowNames, ColNames []string
	// Text holds the columns of words, such as labels or ids.
	Text []TextColumn
	// Scores compare the prediction with the true values, where the input has them.
	Scores   map[string]float64
	Warnings []string
}

// A TextColumn has a word for each row of a Prediction.
type TextColumn struct {
	Name   string
	Values []string
}

// Predict applies a result to new rows, as `blockstep predict` does. It needs no cluster.
func Predict(ctx context.Context, result *client.Result, rows client.Data, opts PredictOptions) (*Prediction, error) {
	f := fitOf(result)
	in, err := tableOf(ctx, f, rows)
	if err != nil {
		return nil, asClientError(err)
	}
	options := model.PredictOptions{
		Threads: max(0, opts.Threads), Top: opts.Top, FoldIn: opts.FoldIn,
		Decision: opts.Decision, Probability: opts.Probability,
	}
	made, err := predict.Apply(ctx, f, in, options)
	if err != nil {
		return nil, asClientError(err)
	}
	t := made.Table
	p := &Prediction{RowNames: t.RowNames, ColNames: t.ColNames, Scores: map[string]float64{}, Warnings: made.Warnings}
	if t.Data.Rows > 0 && t.Data.Cols > 0 {
		p.Values = mat.NewDense(t.Data.Rows, t.Data.Cols, t.Data.Dense().Values)
	}
	for _, text := range t.Text {
		p.Text = append(p.Text, TextColumn(text))
	}
	for _, score := range made.Scores {
		p.Scores[score.Name] = score.Value
	}
	return p, nil
}

func tableOf(ctx context.Context, f *fit.Fit, rows client.Data) (*table.Table, error) {
	switch rows := rows.(type) {
	case client.Matrix:
		return tableOf(ctx, f, rows.Block())
	case client.Block:
		if err := rows.Check(); err != nil {
			return nil, err
		}
		data, err := inOrder(ctx, rows.X)
		if err != nil {
			return nil, err
		}
		t := &table.Table{Data: data, TargetInfo: rows.Targets, RowNames: rows.RowNames, ColNames: rows.ColNames}
		if rows.Y != nil {
			t.Targets = rows.Y.Dense()
		}
		return t, nil
	case client.File:
		return readFile(ctx, f, rows)
	case *client.File:
		return readFile(ctx, f, *rows)
	}
	return nil, fault.Inputf("", "Predict takes a client.File, client.Matrix or client.Block, not %T", rows)
}

// inOrder sorts the entries of a sparse block's rows, and adds up those that repeat, as an upload does.
func inOrder(ctx context.Context, b *blocks.Block) (*blocks.Block, error) {
	if !b.Sparse() {
		return b, nil
	}
	config := spool.Config{FreeSide: spool.MaxSide} // a few rows of a wide fit are very empty
	grid, err := spool.BuildSparse(ctx, config, spool.Layout{Rows: b.Rows, Cols: b.Cols}, func(s *spool.Sparse) error {
		s.Reserve(len(b.Values))
		for e := range b.All() {
			s.Add(int32(e.Row), int32(e.Col), e.Value)
		}
		return s.Err()
	})
	if err != nil {
		return nil, err
	}
	defer grid.Close()
	return grid.Read(0, b.Rows)
}

func readFile(ctx context.Context, f *fit.Fit, file client.File) (*table.Table, error) {
	in := matio.Input{Data: matio.Source{Name: file.Path, R: file.Reader}, Options: file.Read}
	sources := []*matio.Source{&in.Data}
	if file.TargetPath != "" || file.TargetReader != nil {
		in.Targets = &matio.Source{Name: file.TargetPath, R: file.TargetReader}
		sources = append(sources, in.Targets)
	}
	for _, source := range sources {
		if source.R == nil {
			opened, err := parts.Open(source.Name)
			if err != nil {
				return nil, err
			}
			defer opened.Close()
			source.R = opened
		}
		source.Name = filepath.Base(cmp.Or(source.Name, "input"))
	}
	return predict.Read(ctx, f, in)
}
