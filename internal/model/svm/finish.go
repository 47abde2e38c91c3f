package svm

import (
	"slices"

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
	s.score(&training, &s.whole, e)
	details := &pb.SvmDetails{
		SupportVectors: int32(len(e.rows)), Training: training.proto(), Updates: s.whole.Updates,
		Cv: s.cv.Tally.proto(), FoldAccuracies: s.cv.Accuracies,
		DualityGap: s.dualityGap(&s.whole, measures), NoLibsvmReason: libsvmObstacle(s.params, s.labels.classNames),
	}
	for class, members := range byClass(e.k, e.classes) {
		details.Classes = append(details.Classes, &pb.SvmClass{
			Label: plain.Clip(s.labels.names[class], maxLabelLength), Rows: int32(s.labels.sizes[class]),
			Weight: s.labels.weights[class], SupportVectors: int32(len(members)),
		})
	}
	objective, violation := 0.0, 0.0
	for k, m := range measures {
		objective, violation = objective+m.objective, max(violation, m.violation)
		if k < maxListedPairs {
			details.Pairs = append(details.Pairs, &pb.SvmPair{
				First: int32(s.pairs[k][0]), Second: int32(s.pairs[k][1]),
				Objective: m.objective, Intercept: m.intercept, Violation: m.violation,
				SupportVectors: int32(m.support), Bounded: int32(m.bounded),
			})
		}
	}
	r := out.Result
	r.Objective, r.Details = objective, &pb.Result_Svm{Svm: details}
	r.Certificate = &pb.Certificate{
		Kind: pb.CertificateKind_CERTIFICATE_KIND_STATIONARITY, Value: violation, Absolute: violation,
		Description: "the largest violation of the optimality conditions in any pair of classes, " +
			"as LIBSVM measures it",
	}
	if s.kernel.definite() {
		r.Certificate.LowerBound = new(objective - details.GetDualityGap())
	}
	s.warn(out, details)
	s.writeArrays(out, e)
	if details.GetNoLibsvmReason() == "" {
		var text []byte
		if s.group.Rank() == 0 {
			text = libsvmModel(s.kernel, s.labels.classNames, e, firstIndex(s.env.Dataset))
		}
		out.File(libsvmFile, text)
	}
	return nil
}

func (s *solver) warn(out *model.Output, details *pb.SvmDetails) {
	const (
		// Beyond this size of feature, the default gamma is far too large.
		largeFeature = 10
		nearlyAll    = 0.95
		// In fewer rows than this, all may well be support vectors.
		fewRows = 30
		// Below this many classes, one for every second row is still plausible.
		fewClasses = 20
	)
	largest, rows, k := s.env.Dataset.GetSummary().GetMaxAbs(), s.axis.Len(), s.labels.count()
	remedy := "lower --cost, or raise --tol"
	if !s.params.GetScale() {
		remedy = "the usual cause is badly scaled features (the largest here is " + plain.Number(largest) +
			"), so add --scale; otherwise " + remedy
	}
	switch stalls := s.whole.Stalls; {
	case stalls > 0 && k > 2:
		out.Warn("SMO stalled on %d of the %d pairs of classes: %s", stalls, len(s.pairs), remedy)
	case stalls > 0:
		out.Warn("SMO stalled: %s", remedy)
	case s.cv.Stalls > 0:
		out.Warn("SMO stalled during cross-validation: %s", remedy)
	case out.Result.GetStopReason() == model.Stalled:
		out.Warn("the tolerance is below what float64 can resolve here: raise --tol")
	}
	if waiting := len(s.pairs) - s.whole.Next; waiting > 0 {
		out.Warn("%d of the %d pairs of classes were not trained at all, so predictions will be poor",
			waiting, len(s.pairs))
	}
	if s.validating() {
		out.Warn("cross-validation got through only %d of its %d folds", len(s.cv.Accuracies), s.params.GetCv())
	}
	if k > fewClasses && 2*k > rows {
		out.Warn("%d rows have %d different labels; if those are quantities and not classes, fit lasso or quantile",
			rows, k)
	}
	// A Gaussian kernel that is nearly the identity makes every row a support vector, and gets them all right.
	support := float64(details.GetSupportVectors()) / float64(rows)
	memorised := rows >= fewRows && min(support, details.GetTraining().GetAccuracy()) > nearlyAll
	if memorised && s.kernel.kind == rbf && !s.params.GetScale() && largest > largeFeature {
		out.Warn("nearly all rows became support vectors and features are as large as %s, so the fit may only "+
			"memorise its rows: add --scale or lower --gamma, and check with --cv 5", plain.Number(largest))
	}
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

	scale := s.encoder.scaling
	if scale != nil {
		out.Shared(model.Array{Name: offsetArray, RowNames: fit.ColNames}, scale.offset, cols)
		out.Shared(model.Array{Name: factorArray, RowNames: fit.ColNames}, scale.factor, cols)
	}
	if s.kernel.kind == linear && len(s.pairs)*(cols+1) <= maxCoefEntries {
		out.Shared(model.Array{Name: coefArray}, hyperplanes(e, cols, scale), len(s.pairs), cols+1)
	}
}

// hyperplanes returns each pair's intercept and weights for the linear kernel, in the data's units.
func hyperplanes(e *expansion, cols int, scale *scaling) []float64 {
	planes := make([]float64, len(e.intercepts)*(cols+1))
	// A pair's coefficients sum to 0, so the support vectors' offsets cancel.
	for i, v := range e.vectors {
		for column, coef := range e.coefOf(i) {
			if coef == 0 {
				continue
			}
			index, _ := pairOf(e.k, int(e.classes[i]), column)
			weights := planes[index*(cols+1)+1:]
			for col, value := range nonzeros(v) {
				weights[col] += coef * value
			}
		}
	}
	for index, plane := range slices.Collect(slices.Chunk(planes, cols+1)) {
		plane[0] = e.intercepts[index]
		if scale == nil {
			continue
		}
		for col, factor := range scale.factor {
			plane[col+1] = plane[col+1] * factor * factor
			plane[0] -= plane[col+1] * scale.offset[col]
		}
	}
	return planes
}
