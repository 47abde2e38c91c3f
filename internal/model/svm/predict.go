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
	"github.com/blockstep/blockstep/internal/plain"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// maxDecisions bounds the table of decision values, at 8 GB.
const maxDecisions = 1 << 30

func (family) Predict(ctx context.Context, f *fit.Fit, in *table.Table, opts model.PredictOptions) (*model.Prediction, error) {
	m, err := load(f)
	if err != nil {
		return nil, err
	}
	out := &model.Prediction{}
	rows, err := m.rowsOf(in, out)
	if err != nil {
		return nil, err
	}
	pairs, kept := len(m.intercepts), 0
	if opts.Decision {
		if kept = pairs; len(rows)*pairs > maxDecisions {
			return nil, fault.Inputf("decision", "%d rows and %d pairs of classes make too many decision values: predict fewer rows at a time", len(rows), pairs)
		}
	}

	predicted, decisions, overflowed := make([]int, len(rows)), make([]float64, len(rows)*kept), make([]bool, len(rows))
	g := collective.Alone(ctx, cmp.Or(opts.Threads, runtime.GOMAXPROCS(0)))
	defer g.Close()
	err = g.Run(func() error {
		function := newFunction(opts.Kernel, f.Result.GetParameters().GetSvm())
		var sample []vector
		for _, i := range sampleOf(len(m.vectors)) {
			sample = append(sample, m.vectors[i])
		}
		enc := newEncoder(opts.Kernel, sample, m.cols, m.scaling, function.kind == rbf)
		newClassifier(g, m.expansion, enc, function).classify(rows, func(i, class int, values []float64) {
			predicted[i] = class
			copy(decisions[i*kept:(i+1)*kept], values)
			overflowed[i] = slices.ContainsFunc(values, func(v float64) bool { return math.IsNaN(v) || math.IsInf(v, 0) })
		})
		return nil
	})
	if err != nil {
		return nil, err
	}
	if i := slices.Index(overflowed, true); i >= 0 {
		return nil, fault.Inputf("input", "the kernel overflows on row %d: check that its values are in the training data's units", i+1)
	}
	out.Table = m.tabulate(predicted, decisions, kept, cmp.Or(f.Result.GetDataset().GetTargets()[0].GetName(), "label"))
	out.Table.RowNames = in.RowNames
	m.compare(in, predicted, out)
	return out, nil
}

// rowsOf returns the input's rows. Any width will do, as in LIBSVM: a feature that either side lacks is 0 there.
func (m *stored) rowsOf(in *table.Table, out *model.Prediction) ([]vector, error) {
	data := in.Data
	switch {
	// A sparse file is only as wide as its last nonzero, so its width says nothing.
	case data.Cols < m.cols && !data.Sparse():
		out.Warn("the input has %s and the fit has %d: the rest count as 0", plain.Count(data.Cols, "column"), m.cols)
	case data.Cols > m.cols:
		out.Warn("the input has %d columns and the fit has %d: the rest count as features that were 0 in training", data.Cols, m.cols)
	}
	summary := &pb.Summary{}
	table.Summarize(summary, data, in.RowNames, in.ColNames)
	if err := model.RefuseMissing(summary, "fill it in, or remove its row"); err != nil {
		return nil, err
	}
	rows := make([]vector, data.Rows)
	for i := range rows {
		rows[i] = rowOf(data, i)
	}
	return rows, nil
}

// tabulate puts the labels first, and then width decision values for each row.
func (m *stored) tabulate(predicted []int, decisions []float64, width int, heading string) *table.Table {
	var t *table.Table
	if m.labels.values == nil {
		labels := make([]string, len(predicted))
		for i, class := range predicted {
			labels[i] = m.labels.names[class]
		}
		t = table.Dense(len(predicted), width, decisions)
		t.Text, t.ColNames = []table.TextColumn{{Name: heading, Values: labels}}, []string{}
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
	classOf := map[float64]int{}
	labelled, correct, unseen := 0, 0, 0
	for i, value := range in.Targets.Values {
		if math.IsNaN(value) {
			continue
		}
		class, known := classOf[value]
		if !known {
			label := formatLabel(value)
			if value >= 0 && value < float64(len(words)) {
				label = words[int(value)]
			}
			class = m.labels.find(label)
			classOf[value] = class
		}
		if labelled++; class == predicted[i] {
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
