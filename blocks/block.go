// Package blocks holds the pieces that a matrix is cut into: dense and sparse
// blocks of rows, the partition that places the cuts, and the block file format.
//
// A column block is a row block of the transpose, so one type serves for both.
package blocks

import "iter"

// A Block is a run of whole rows of a matrix. NaN marks a missing entry.
//
// A dense block has nil Starts and holds its rows one after another in Values.
// A sparse block is in compressed-row form: row i has the entries
// Starts[i]:Starts[i+1], Starts[0] is 0, and Indices rise strictly within a row.
// A stored zero stays stored.
type Block struct {
	First      int // the matrix's index of row 0
	Rows, Cols int
	Starts     []int
	Indices    []int32
	Values     []float64
}

// Sparse reports whether the block is in compressed-row form.
func (b *Block) Sparse() bool { return b.Starts != nil }

// Row returns the stored entries of row i, counted from the block's first.
// The indices of a dense row are nil.
func (b *Block) Row(i int) (indices []int32, values []float64) {
	if !b.Sparse() {
		return nil, b.Values[i*b.Cols : (i+1)*b.Cols]
	}
	lo, hi := b.Starts[i], b.Starts[i+1]
	return b.Indices[lo:hi], b.Values[lo:hi]
}

// An Entry is a stored value, with its row counted from the block's first.
type Entry struct {
	Row, Col int
	Value    float64
}

// All yields the stored entries row by row.
func (b *Block) All() iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		for i := range b.Rows {
			indices, values := b.Row(i)
			for j, value := range values {
				if indices != nil {
					j = int(indices[j])
				}
				if !yield(Entry{i, j, value}) {
					return
				}
			}
		}
	}
}

// Slice returns rows lo to hi-1, counted from the block's first. They share its values.
func (b *Block) Slice(lo, hi int) *Block {
	part := &Block{First: b.First + lo, Rows: hi - lo, Cols: b.Cols}
	if !b.Sparse() {
		part.Values = b.Values[lo*b.Cols : hi*b.Cols]
		return part
	}
	from, to := b.Starts[lo], b.Starts[hi]
	part.Indices, part.Values = b.Indices[from:to], b.Values[from:to]
	part.Starts = make([]int, hi-lo+1)
	for i := range part.Starts {
		part.Starts[i] = b.Starts[lo+i] - from
	}
	return part
}

// Transpose returns the transpose of a block that holds a whole matrix.
func (b *Block) Transpose() *Block {
	t := &Block{Rows: b.Cols, Cols: b.Rows, Values: make([]float64, len(b.Values))}
	if !b.Sparse() {
		const tile = 32 // keeps both the rows read and the rows written in cache
		for top := 0; top < b.Rows; top += tile {
			for j := range b.Cols {
				for i := top; i < min(top+tile, b.Rows); i++ {
					t.Values[j*b.Rows+i] = b.Values[i*b.Cols+j]
				}
			}
		}
		return t
	}
	// Counting two places ahead lets one array serve as cursors, then as starts.
	starts := make([]int, b.Cols+2)
	for _, j := range b.Indices {
		starts[int(j)+2]++
	}
	for j := range b.Cols {
		starts[j+2] += starts[j+1]
	}
	t.Indices = make([]int32, len(b.Indices))
	for i := range b.Rows {
		indices, values := b.Row(i)
		for k, j := range indices {
			at := starts[j+1]
			t.Indices[at], t.Values[at] = int32(i), values[k]
			starts[j+1]++
		}
	}
	t.Starts = starts[:b.Cols+1]
	return t
}

// Dense returns the block with absent entries stored as zeros: itself, if it is dense.
func (b *Block) Dense() *Block {
	if !b.Sparse() {
		return b
	}
	dense := &Block{First: b.First, Rows: b.Rows, Cols: b.Cols, Values: make([]float64, b.Rows*b.Cols)}
	for i := range b.Rows {
		indices, values := b.Row(i)
		for k, j := range indices {
			dense.Values[i*b.Cols+int(j)] = values[k]
		}
	}
	return dense
}

// Compress returns the block in sparse form with only the entries that keep accepts.
func (b *Block) Compress(keep func(value float64) bool) *Block {
	sparse := &Block{First: b.First, Rows: b.Rows, Cols: b.Cols, Starts: make([]int, 1, b.Rows+1)}
	for i := range b.Rows {
		indices, values := b.Row(i)
		for k, value := range values {
			if !keep(value) {
				continue
			}
			j := int32(k)
			if b.Sparse() {
				j = indices[k]
			}
			sparse.Indices, sparse.Values = append(sparse.Indices, j), append(sparse.Values, value)
		}
		sparse.Starts = append(sparse.Starts, len(sparse.Values))
	}
	return sparse
}
