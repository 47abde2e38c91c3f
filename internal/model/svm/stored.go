package svm

import (
	"cmp"
	"strconv"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/classes"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// A stored is a result, read back.
type stored struct {
	*expansion
	cols int
}

// load reads the arrays of a result with k classes, and checks that they belong together.
func load(f *fit.Fit, level kernel.Level, p *pb.Svm, c candidate, k int) (*stored, error) {
	var err error
	read := func(name string, count int) []float64 {
		if err != nil {
			return nil
		}
		b, failure := f.Dense(name)
		if failure != nil || len(b.Values) != count {
			err = cmp.Or(failure, model.Damaged(f))
			return nil
		}
		return b.Values
	}
	readVectors := f.Dense
	if f.Array(vectorsArray).GetKind() == pb.ArrayKind_ARRAY_KIND_SPARSE {
		readVectors = f.Sparse
	}
	vectors, err := readVectors(vectorsArray)
	if err != nil {
		return nil, err
	}
	count, cols, pairs := vectors.Rows, int(f.Result.GetDataset().GetCols()), k*(k-1)/2
	if k < 2 || len(f.Result.GetDataset().GetTargets()) == 0 || vectors.Cols != cols {
		return nil, model.Damaged(f)
	}
	e := &expansion{
		k: k, vectors: rowsOf(vectors), classes: make([]int32, count),
		coef: read(dualCoefArray, count*(k-1)), intercepts: read(interceptArray, pairs),
	}
	var scale *scaling
	if p.GetScale() {
		scale = &scaling{offset: read(offsetArray, cols), factor: read(factorArray, cols)}
	}
	if f.Array(coefArray) != nil {
		e.planes = read(coefArray, pairs*(cols+1))
	}
	if f.Result.GetSvr() == nil {
		for i, class := range read(supportClassesArray, count) {
			if !(class >= 0 && class < float64(k)) {
				return nil, model.Damaged(f)
			}
			e.classes[i] = int32(class)
		}
	}
	if err != nil {
		return nil, err
	}
	e.fitEncoder(newKernel(level, p, c, scale), cols)
	return &stored{e, cols}, nil
}

func loadLabels(f *fit.Fit) (labels classes.Labels, err error) {
	labels.Names, err = f.Names(classesArray)
	if targets := f.Result.GetDataset().GetTargets(); err != nil || len(targets) == 0 || len(targets[0].GetClasses()) > 0 {
		return labels, err
	}
	labels.Values = make([]float64, labels.Count())
	for class, name := range labels.Names {
		labels.Values[class], err = strconv.ParseFloat(name, 64)
		if err != nil {
			return labels, model.Damaged(f)
		}
	}
	return labels, nil
}
