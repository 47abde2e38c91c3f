package svm

import (
	"strconv"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/model"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// A stored is a result, read back.
type stored struct {
	*expansion
	labels  classNames
	scaling *scaling
	cols    int
}

// load reads a result's arrays, and checks that they belong together.
func load(f *fit.Fit) (*stored, error) {
	var err error
	dense := func(name string) (b *blocks.Block) {
		if err == nil {
			b, err = f.Dense(name)
		}
		return b
	}
	classes, coef, intercepts := dense(supportClassesArray), dense(dualCoefArray), dense(interceptArray)
	m := &stored{cols: int(f.Result.GetDataset().GetCols())}
	var offset, factor, vectors *blocks.Block
	if f.Result.GetParameters().GetSvm().GetScale() {
		offset, factor = dense(offsetArray), dense(factorArray)
	}
	if err == nil && f.Array(vectorsArray).GetKind() == pb.ArrayKind_ARRAY_KIND_SPARSE {
		vectors, err = f.Sparse(vectorsArray)
	} else {
		vectors = dense(vectorsArray)
	}
	if err == nil {
		m.labels.names, err = f.Names(classesArray)
	}
	if err != nil {
		return nil, err
	}

	k, count, targets := m.labels.count(), vectors.Rows, f.Result.GetDataset().GetTargets()
	if k < 2 || len(targets) != 1 || vectors.Cols != m.cols ||
		len(classes.Values) != count || len(coef.Values) != count*(k-1) || len(intercepts.Values) != k*(k-1)/2 {
		return nil, model.Damaged(f)
	}
	if offset != nil {
		m.scaling = &scaling{offset: offset.Values, factor: factor.Values}
		if len(offset.Values) != m.cols || len(factor.Values) != m.cols {
			return nil, model.Damaged(f)
		}
	}
	m.expansion = &expansion{k: k, vectors: rowsOf(vectors), coef: coef.Values, intercepts: intercepts.Values}
	for _, class := range classes.Values {
		if !(class >= 0 && class < float64(k)) {
			return nil, model.Damaged(f)
		}
		m.classes = append(m.classes, int32(class))
	}
	if len(targets[0].GetClasses()) == 0 {
		m.labels.values = make([]float64, k)
		for class, name := range m.labels.names {
			m.labels.values[class], err = strconv.ParseFloat(name, 64)
			if err != nil {
				return nil, model.Damaged(f)
			}
		}
	}
	return m, nil
}
