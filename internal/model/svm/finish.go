package svm

import (
	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/plain"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// The names of a result's arrays.
const (
	classesArray        = "classes"
	supportArray        = "support"
	supportClassesArray = "support_classes"
	vectorsArray        = "support_vectors"
	dualCoefArray       = "dual_coef"
	interceptArray      = "intercept"
	offsetArray         = "scale_offset"
	factorArray         = "scale_factor"
	coefArray           = "coef"
	libsvmFile          = "model.libsvm"
)

const (
	// These keep the result message, and the array that only repeats the others, small.
	maxListedPairs = 1000
	maxLabelLength = 200
	maxCoefEntries = 4_000_000
)

func (s *solver) Finish(out *model.Output) error {
	measures := s.measure(&s.whole)
	e := s.expansion(&s.whole, measures)
	var training tally
	s.score(&training, &s.whole, measures, e)
	details := &pb.SvmDetails{
		SupportVectors: int32(len(e.rows)), Training: training.proto(), Updates: s.whole.Updates,
		Cv: s.cv.Tally.proto(), FoldAccuracies: s.cv.Accuracies,
		DualityGap: s.dualityGap(&s.whole, measures), NoLibsvmReason: s.libsvmObstacle(e),
	}
	for class, members := range byClass(e.k, e.classes) {
		details.Classes = append(details.Classes, &pb.SvmClass{
			Label: plain.Clip(s.labels.names[class], maxLabelLength), Rows: int32(s.labels.sizes[class]),
			Weight: s.labels.weights[class], SupportVectors: int32(len(members)),
		})
	}
	objective := 0.0
	for k, m := range measures {
		objective += m.objective
		if k < maxListedPairs {
			details.Pairs = append(details.Pairs, &pb.SvmPair{
				First: int32(s.pairs[k][0]), Second: int32(s.pairs[k][1]),
				Objective: m.objective, Intercept: e.intercepts[k], Violation: m.violation,
				SupportVectors: int32(m.support), Bounded: int32(m.bounded),
			})
		}
	}
	r := out.Result
	r.Objective, r.Details = objective, &pb.Result_Svm{Svm: details}
	r.Certificate = s.certificate(largestViolation(measures), objective-details.GetDualityGap())
	s.writeArrays(out, e)
	if details.GetNoLibsvmReason() == "" {
		var text []byte
		if s.group.Rank() == 0 {
			if e.farFromZero() {
				e = e.collapsed(s.env.Rows.Block.Cols)
			}
			text = libsvmModel(s.kernel, s.labels.classNames, e, firstIndex(s.env.Dataset))
		}
		out.File(libsvmFile, text)
	}
	return s.warn(out, details)
}

func (s *solver) writeArrays(out *model.Output, e *expansion) {
	count, cols := len(e.rows), s.env.Rows.Block.Cols
	rows, classes := make([]float64, count), make([]float64, count)
	for i := range count {
		rows[i], classes[i] = float64(e.rows[i]), float64(e.classes[i])
	}
	out.Names(classesArray, s.labels.names)
	out.Shared(model.Array{Name: supportArray, Integer: true}, rows, count)
	out.Shared(model.Array{Name: supportClassesArray, Integer: true}, classes, count)

	start, end := s.owned(e.rows)
	mine := &blocks.Block{First: start, Rows: end - start, Cols: cols, Starts: []int{0}}
	mine.Values = make([]float64, 0, entries(e.vectors[start:end]))
	for _, v := range e.vectors[start:end] {
		mine.Indices, mine.Values = append(mine.Indices, v.Indices...), append(mine.Values, v.Values...)
		mine.Starts = append(mine.Starts, len(mine.Values))
	}
	if vectors := (model.Array{Name: vectorsArray, ColNames: fit.ColNames}); s.env.Dataset.GetSparse() {
		out.Sparse(vectors, mine, count)
	} else {
		out.Rows(vectors, mine.Values, count, cols)
	}
	out.Shared(model.Array{Name: dualCoefArray}, e.coef, count, s.width())
	out.Shared(model.Array{Name: interceptArray}, e.intercepts, len(s.pairs))

	scale := s.kernel.scaling
	if scale != nil {
		out.Shared(model.Array{Name: offsetArray, RowNames: fit.ColNames}, scale.offset, cols)
		out.Shared(model.Array{Name: factorArray, RowNames: fit.ColNames}, scale.factor, cols)
	}
	if s.kernel.kind == linear && len(s.pairs)*(cols+1) <= maxCoefEntries {
		out.Shared(model.Array{Name: coefArray}, e.hyperplanes(cols), len(s.pairs), cols+1)
	}
}
