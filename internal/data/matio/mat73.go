package matio

import (
	"cmp"
	"io"
	"slices"
	"strings"

	"github.com/blockstep/blockstep/internal/data/spool"
)

// mat73Header is the length of MATLAB's own header, before the HDF5.
const mat73Header = 512

// mat73Variables lists the objects of the root group. HDF5 has each array's dimensions reversed.
func (r *reader) mat73Variables(file *io.SectionReader) (variables []variable, err error) {
	f, root := openHDF5(file, mat73Header)
	root.members(func(name string, at int64) {
		if len(variables) == maxVariables {
			f.fail(badf("the file has more than the limit of %d variables", maxVariables))
		} else if !strings.HasPrefix(name, "#") {
			variables = append(variables, r.mat73Variable(name, f.object(at)))
		}
	})
	return variables, f.err
}

func (r *reader) mat73Variable(name string, o *hdf5Object) variable {
	v := variable{name: name, kind: cmp.Or(o.attributeText("MATLAB_class"), "double"), columnMajor: true}
	if rows, sparse := o.attributeNumber("MATLAB_sparse"); sparse && o.isGroup() {
		r.describeMat73Sparse(&v, o, int(rows))
		return v
	} else if o.messages[hdf5Dataspace] == nil {
		v.kind = cmp.Or(o.attributeText("MATLAB_class"), "group")
		return v
	}
	v.shape = o.shape()
	slices.Reverse(v.shape)
	if _, empty := o.attributeNumber("MATLAB_empty"); empty {
		v.shape = []int{0, 0} // the values are then the sizes
	}
	d, isRecord := o.dtype()
	switch numeric := slices.Contains(mat5Classes[mxDouble:mxUint64+1], v.kind) || v.kind == "logical"; {
	case numeric && (d.valid() || isRecord):
		v.complex = isRecord
		v.numbers = func() (*spool.Grid, error) {
			if slices.Contains(v.shape, 0) {
				return spool.NewDense(r.config).ByRows(0, 0)
			}
			return r.hdf5Dense(o, v.shape, true)
		}
	case v.kind == "char" && len(v.shape) == 2:
		v.words = func() ([]string, error) {
			codes, err := r.hdf5Integers(o)
			return charRows(codes, v.shape[0]), err
		}
	}
	return v
}

// describeMat73Sparse reads a group of jc, ir and data. A matrix without entries has only jc.
func (r *reader) describeMat73Sparse(v *variable, group *hdf5Object, rows int) {
	parts := map[string]*hdf5Object{}
	group.members(func(name string, at int64) {
		if name == "jc" || name == "ir" || name == "data" {
			parts[name] = group.f.object(at)
		}
	})
	if parts["jc"] == nil {
		group.f.fail(errSparseParts)
		return
	}
	pointers, width, err := flatten(parts["jc"].shape())
	group.f.fail(err)
	cols := pointers*width - 1
	v.kind, v.shape = "sparse", []int{rows, cols}
	if parts["data"] != nil {
		_, v.complex = parts["data"].dtype()
	}
	v.numbers = func() (*spool.Grid, error) {
		return r.hdf5Compressed([3]*hdf5Object{parts["jc"], parts["ir"], parts["data"]}, rows, cols, true)
	}
}
