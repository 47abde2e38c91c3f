package svm

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// libsvmObstacle says why LIBSVM's model format cannot hold a fit, or returns "".
func (s *solver) libsvmObstacle(e *expansion) string {
	if s.params.GetScale() {
		return "LIBSVM's models cannot hold a scaling"
	}
	if s.labels.values == nil {
		return "LIBSVM's labels cannot be text"
	}
	for _, value := range s.labels.values {
		if value != math.Trunc(value) || math.Abs(value) > math.MaxInt32 {
			return "LIBSVM's labels are whole numbers of 32 bits"
		}
	}
	if e.farFromZero() && len(s.pairs)*(s.env.Rows.Block.Cols+e.k) > maxCoefEntries {
		return "svm-predict would lose the digits of columns so far from 0, and the weights are too many to list"
	}
	return ""
}

// firstIndex returns what the training file called its first feature, which the model file must follow.
func firstIndex(data *pb.Dataset) int64 {
	if reading := data.GetReading(); reading != nil && reading.IndexBase != nil {
		return int64(reading.GetIndexBase())
	}
	return 1
}

// libsvmModel writes a fit as svm-predict reads it. LIBSVM's decision values are
// the negatives of ours, since its positive class is a pair's first.
func libsvmModel(f kernelFunc, classes classNames, e *expansion, firstIndex int64) []byte {
	number := func(text []byte, value float64) []byte { return strconv.AppendFloat(text, value, 'g', -1, 64) }
	kind := strings.ToLower(strings.TrimPrefix(f.kind.String(), "SVM_KERNEL_"))
	// Memory that is reserved and never written costs nothing, unlike the copies of a growing slice.
	const longestEntry = 32
	text := make([]byte, 0, longestEntry*(entries(e.vectors)+len(e.coef)))
	text = fmt.Appendf(text, "svm_type c_svc\nkernel_type %s\n", kind)
	if f.kind == polynomial {
		text = fmt.Appendf(text, "degree %d\n", f.degree)
	}
	if f.kind != linear {
		text = fmt.Appendf(text, "gamma %v\n", f.gamma)
	}
	if f.kind == polynomial || f.kind == sigmoid {
		text = fmt.Appendf(text, "coef0 %v\n", f.coef0)
	}
	text = fmt.Appendf(text, "nr_class %d\ntotal_sv %d\nrho", e.k, len(e.vectors))
	for _, intercept := range e.intercepts {
		text = number(append(text, ' '), intercept)
	}
	text = fmt.Appendf(text, "\nlabel %s\nnr_sv", strings.Join(classes.names, " "))
	classMembers := byClass(e.k, e.classes)
	for _, members := range classMembers {
		text = fmt.Appendf(text, " %d", len(members))
	}
	text = append(text, "\nSV\n"...)
	for _, i := range slices.Concat(classMembers...) {
		for _, coef := range e.coefOf(int(i)) {
			text = append(number(text, 0-coef), ' ')
		}
		for col, value := range nonzeros(e.vectors[i]) {
			text = strconv.AppendInt(text, firstIndex+int64(col), 10)
			text = append(number(append(text, ':'), value), ' ')
		}
		text = append(text, '\n')
	}
	return text
}
