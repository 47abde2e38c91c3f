package matio

import (
	"slices"

	"github.com/blockstep/blockstep/internal/data/spool"
)

// hdf5Sparse reads a group of indptr, indices and data.
func (r *reader) hdf5Sparse(group *hdf5Object, rows, cols int, byColumns bool) (*spool.Grid, error) {
	arrays := [3]*hdf5Object{group.find("indptr"), group.find("indices"), group.find("data")}
	if slices.Contains(arrays[:], nil) {
		return nil, errSparseParts
	}
	return r.hdf5Compressed(arrays, rows, cols, byColumns)
}

// hdf5Compressed reads the pointers, the indices and the values of a sparse matrix. An array that is nil is empty.
func (r *reader) hdf5Compressed(arrays [3]*hdf5Object, rows, cols int, byColumns bool) (_ *spool.Grid, err error) {
	streams := [3]*numberStream{{}, {}, {}}
	for k, array := range arrays {
		if array != nil {
			streams[k], err = r.hdf5Numbers(array)
		}
		if err != nil {
			return nil, err
		}
	}
	if err := r.config.CheckShape(rows, cols, streams[2].left); err != nil {
		return nil, err
	} else if streams[0].left > max(rows, cols)+1 {
		return nil, errSparseParts
	}
	pointers, err := streams[0].integers()
	if err != nil {
		return nil, err
	}
	return r.compressedGrid(rows, cols, byColumns, pointers, streams[1], streams[2])
}

func (r *reader) hdf5Dense(o *hdf5Object, shape []int, columnMajor bool) (*spool.Grid, error) {
	values, err := r.hdf5Numbers(o)
	if err != nil {
		return nil, err
	}
	return r.denseGrid(values, shape, columnMajor)
}
