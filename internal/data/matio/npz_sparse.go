package matio

import (
	"cmp"
	"io"
	"slices"
	"strings"

	"github.com/blockstep/blockstep/internal/data/spool"
)

// scipySparse reads what scipy.sparse.save_npz writes. Its first failure sticks in err.
type scipySparse struct {
	*reader
	members    map[string]npzMember
	rows, cols int
	opened     []io.Reader
	err        error
}

func (s *scipySparse) stream(name string) *numberStream {
	m, found := s.members[name]
	if s.err == nil && (!found || !m.dtype.valid()) {
		s.err = badf("the sparse matrix has no numeric array %s", quote(name))
	}
	if s.err != nil {
		return &numberStream{}
	}
	body, err := m.open(s.reader)
	s.opened, s.err = append(s.opened, body), err
	return m.stream(body)
}

func (s *scipySparse) integers(name string, most int) []int {
	stream := s.stream(name)
	if stream.left > most {
		s.err = cmp.Or(s.err, errSparseParts)
	}
	if s.err != nil {
		return nil
	}
	all, err := stream.integers()
	s.err = err
	return all
}

func (s *scipySparse) variable() (variable, error) {
	body, err := s.members["format"].open(s.reader)
	if err != nil {
		return variable{}, err
	}
	words, err := s.members["format"].words(body)
	shape := s.integers("shape", 64)
	err = cmp.Or(err, s.err)
	if err != nil {
		return variable{}, err
	}
	s.rows, s.cols, err = flatten(shape)
	if err != nil {
		return variable{}, err
	}
	layout, data := strings.Join(words, ""), s.members["data"]
	v := variable{name: "X", shape: shape, kind: "sparse " + layout, complex: data.dtype.kind == 'c'}
	v.numbers = func() (*spool.Grid, error) {
		if err := s.config.CheckShape(s.rows, s.cols, data.count); err != nil {
			return nil, err
		}
		g, err := s.read(layout, len(shape))
		return verified(g, err, s.opened...)
	}
	return v, nil
}

func (s *scipySparse) read(layout string, dimensions int) (*spool.Grid, error) {
	if (layout == "csr" || layout == "csc") && dimensions == 2 {
		pointers, indices, values := s.integers("indptr", max(s.rows, s.cols)+1), s.stream("indices"), s.stream("data")
		if s.err != nil {
			return nil, s.err
		}
		return s.compressedGrid(s.rows, s.cols, layout == "csc", pointers, indices, values)
	}
	adders := map[string]func(*spool.Sparse) error{"coo": s.addCoordinates, "bsr": s.addTiles, "dia": s.addDiagonals}
	if adders[layout] == nil || dimensions != 2 {
		return nil, badf("a sparse array in the format %s with %d dimensions is not supported: save a csr matrix",
			quote(layout), dimensions)
	}
	return s.sparseGrid(s.rows, s.cols, adders[layout])
}

func (s *scipySparse) addCoordinates(sparse *spool.Sparse) error {
	values := s.stream("data")
	var rows, cols *numberStream
	if coords, joined := s.members["coords"]; joined && !coords.columnMajor {
		// One array holds all the rows, then all the columns.
		rows, cols = s.stream("coords"), s.stream("coords")
		for rows.left /= 2; s.err == nil && cols.left > rows.left; {
			_, s.err = cols.next(cols.left - rows.left)
		}
	} else {
		rows, cols = s.stream("row"), s.stream("col")
	}
	if s.err != nil {
		return s.err
	}
	return s.addTriples(sparse, rows, cols, values, 0)
}

// eachValue visits the values of the array data with their indices, whatever its order.
func (s *scipySparse) eachValue(sparse *spool.Sparse, visit func(at [3]int, value float64)) error {
	data, values := s.members["data"], s.stream("data")
	var at [3]int
	for s.err == nil && values.left > 0 {
		var chunk []float64
		chunk, s.err = values.next(chunkValues)
		for _, value := range chunk {
			visit(at, value)
			for k := range data.shape {
				if !data.columnMajor {
					k = len(data.shape) - 1 - k
				}
				at[k] = (at[k] + 1) % data.shape[k]
				if at[k] > 0 {
					break
				}
			}
		}
		s.err = cmp.Or(s.err, s.interrupted(sparse))
	}
	return s.err
}

// addTiles reads the block form. Zeros there are padding, and so are not stored.
func (s *scipySparse) addTiles(sparse *spool.Sparse) error {
	shape := s.members["data"].shape
	if len(shape) != 3 || shape[1] == 0 || shape[2] == 0 {
		return errSparseParts
	}
	pointers, indices := s.integers("indptr", s.rows+1), s.integers("indices", shape[0])
	if err := cmp.Or(s.err, checkPointers(pointers, s.rows/shape[1], len(indices))); err != nil {
		return err
	}
	return s.eachValue(sparse, func(at [3]int, value float64) {
		if next, _ := slices.BinarySearch(pointers, at[0]+1); value != 0 && next < len(pointers) {
			col := float64(indices[at[0]])*float64(shape[2]) + float64(at[2])
			sparse.Add(int32((next-1)*shape[1]+at[1]), index(col), value)
		}
	})
}

// addDiagonals reads the diagonal form, where zeros are padding too.
func (s *scipySparse) addDiagonals(sparse *spool.Sparse) error {
	shape := s.members["data"].shape
	offsets := s.integers("offsets", s.rows+s.cols)
	if s.err != nil || len(shape) != 2 || shape[0] != len(offsets) {
		return cmp.Or(s.err, errSparseParts)
	}
	return s.eachValue(sparse, func(at [3]int, value float64) {
		if row, col := at[1]-offsets[at[0]], at[1]; value != 0 && row >= 0 && row < s.rows && col < s.cols {
			sparse.Add(int32(row), int32(col), value)
		}
	})
}
