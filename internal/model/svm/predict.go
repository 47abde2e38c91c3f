package svm

import (
	"cmp"
	"context"
	"math"
	"runtime"
	"slices"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/dense"
	"github.com/blockstep/blockstep/internal/plain"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// maxDecisions bounds the table of decision values, at 8 GB.
const maxDecisions = 1 << 30

func (family) Predict(
	ctx context.Context, f *fit.Fit, in *table.Table, opts model.PredictOptions,
) (*model.Prediction, error) {
	m, err := load(f)
	if err != nil {
		return nil, err
	}
	out := &model.Prediction{}
	if err := m.checkInput(in, out); err != nil {
		return nil, err
	}
	n, kept := in.Data.Rows, 0
	if opts.Decision {
		kept = len(m.intercepts)
	}
	if n*kept > maxDecisions {
		return nil, fault.Inputf("decision",
			"%d rows and %d pairs of classes make too many decision values: predict fewer rows at a time", n, kept)
	}

	predicted, decisions, finite := make([]int, n), make([]float64, n*kept), make([]bool, n)
	g := collective.Alone(ctx, cmp.Or(opts.Threads, runtime.GOMAXPROCS(0)))
	defer g.Close()
	err = g.Run(func() error {
		m.fitEncoder(newKernel(opts.Kernel, f.Result.GetParameters().GetSvm(), m.scaling), m.cols)
		m.classify(g, rowsOf(in.Data), func(i, class int, values []float64) {
			predicted[i], finite[i] = class, dense.AllFinite(values)
			copy(decisions[i*kept:(i+1)*kept], values)
		})
		return nil
	})
	if err != nil {
		return nil, err
	}
	if i := slices.Index(finite, false); i >= 0 {
		return nil, fault.Inputf("input",
			"the kernel overflows on row %d: check that its values are in the training data's units", i+1)
	}
	heading := cmp.Or(f.Result.GetDataset().GetTargets()[0].GetName(), "label")
	out.Table = m.tabulate(predicted, decisions, kept, heading)
	out.Table.RowNames = in.RowNames
	m.compare(in, predicted, out)
	return out, nil
}

// checkInput lets any width pass, as LIBSVM does: a feature that either side lacks is 0 there.
func (m *stored) checkInput(in *table.Table, out *model.Prediction) error {
	data := in.Data
	switch {
	// A sparse file is only as wide as its last nonzero, so its width says nothing.
	case data.Cols < m.cols && !data.Sparse():
		out.Warn("the input has %s and the fit has %d: the rest count as 0", plain.Count(data.Cols, "column"), m.cols)
	case data.Cols > m.cols:
		out.Warn("the input has %d columns and the fit has %d: the rest count as features that were 0 in training",
			data.Cols, m.cols)
	}
	summary := &pb.Summary{}
	table.Summarize(summary, data, in.RowNames, in.ColNames)
	return model.RefuseMissing(summary, "fill it in, or remove its row")
}

// tabulate puts the labels first, and then width decision values for each row.
func (m *stored) tabulate(predicted []int, decisions []float64, width int, heading string) *table.Table {
	var t *table.Table
	if m.labels.values == nil {
		t = table.Dense(len(predicted), width, decisions)
		t.Text = []table.TextColumn{{Name: heading, Values: pick(m.labels.names, predicted)}}
		t.ColNames = []string{}
	} else {
		values := make([]float64, 0, len(predicted)*(1+width))
		for i, class := range predicted {
			values = append(append(values, m.labels.values[class]), decisions[i*width:(i+1)*width]...)
		}
		t = table.Dense(len(predicted), 1+width, values)
		t.ColNames = []string{heading}
	}
	for _, p := range allPairs(m.k)[:width] {
		t.ColNames = append(t.ColNames, m.labels.names[p[1]]+" over "+m.labels.names[p[0]])
	}
	return t
}

// compare scores the predictions against the input's labels, if it has any.
func (m *stored) compare(in *table.Table, predicted []int, out *model.Prediction) {
	if in.Targets == nil || in.Targets.Cols != 1 {
		return
	}
	var words []string
	if len(in.TargetInfo) > 0 {
		words = in.TargetInfo[0].GetClasses()
	}
	labelled, correct, unseen := 0, 0, 0
	for i, value := range in.Targets.Values {
		if math.IsNaN(value) {
			continue
		}
		label := formatLabel(value)
		if value >= 0 && value < float64(len(words)) {
			label = words[int(value)]
		}
		labelled++
		if class := m.labels.find(label); class == predicted[i] {
			correct++
		} else if class < 0 {
			unseen++
		}
	}
	if labelled > 0 {
		out.Scores = append(out.Scores, model.Score{Name: "accuracy", Value: float64(correct) / float64(labelled)})
	}
	if unseen > 0 {
		out.Warn("the training data lacked the label of %s, which the accuracy counts as wrong", plain.Count(unseen, "row"))
	}
}
