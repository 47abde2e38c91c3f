package kernel

// The sizes of a dense product's blocks. They decide its speed, never its bits.
const (
	// blockInner rows of a panel of b stay in the level 1 or 2 cache, and make a tile's load and store cheap.
	blockInner = 256
	// blockRows rows of a stay in the level 2 cache for all panels. Every tile height divides it.
	blockRows = 48
	// blockCols columns of b stay there too. Every panel width divides it.
	blockCols = 240
	// A panel whose rows lie further apart than this defeats the cache and the prefetcher, unless it is packed.
	nearStride = 128
	// With fewer rows than this, a has too few uses for b to repay packing it.
	packRows = 12
	// streamInner rows of an unpacked wide b are as many as the prefetcher follows side by side.
	streamInner = 16
	// panelVectors is the width of the tile that needs the fewest loads for each multiply-add.
	panelVectors = 3
)

// A strip is a run of equally wide panels of b.
type strip struct {
	col, panels, vectors int
	data                 []float64
	stride, panelStep    int
}

func (l Level) productBlocked(dst Mat, a operand, b Mat, how update) {
	depth, width := blockInner, blockCols
	var packed []float64
	switch far := b.Stride > nearStride; {
	case far && a.rows >= packRows:
		space := borrow(min(depth, a.inner) * min(width, Pad(b.Cols)))
		defer space.release()
		packed = space.data
	case far:
		depth, width = streamInner, b.Cols
	}
	depth = evenShare(a.inner, depth)
	for k := 0; k < a.inner; k += depth {
		inner := min(depth, a.inner-k)
		for col := 0; col < b.Cols; col += width {
			strips := l.strips(b.Slice(k, k+inner), col, min(col+width, b.Cols), packed)
			for i := 0; i < a.rows; i += blockRows {
				for _, s := range strips {
					if s.panels > 0 {
						l.productAsm(
							&dst.Data[i*dst.Stride+s.col], dst.Stride, &a.data[i*a.rowStep+k*a.innerStep], a.rowStep, a.innerStep,
							&s.data[0], s.stride, s.panelStep, min(blockRows, a.rows-i), inner, s.panels, s.vectors, int(how))
					}
				}
			}
		}
		if how == overwrite {
			how = add
		}
	}
}

// strips cuts columns lo to hi-1 of b into panels, and copies them to packed unless that is nil.
func (l Level) strips(b Mat, lo, hi int, packed []float64) [2]strip {
	vectors := l.vectors(hi - lo)
	full, rest := strip{panels: vectors / panelVectors, vectors: panelVectors}, strip{vectors: vectors % panelVectors}
	switch {
	case rest.vectors == 1 && full.panels > 0: // a panel of one vector is slow, so it joins its neighbour
		full.panels--
		rest.panels, rest.vectors = 2, 2
		if l == AVX512 { // Only it has the registers for a tile four vectors wide.
			rest.panels, rest.vectors = 1, 4
		}
	case rest.vectors > 0:
		rest.panels = 1
	}
	strips := [2]strip{full, rest}
	for i := range strips {
		s := &strips[i]
		if s.panels == 0 {
			continue
		}
		width := s.vectors * l.lanes()
		s.col, s.data, s.stride, s.panelStep = lo, b.Data[lo:], b.Stride, width
		lo += s.panels * width
		if packed != nil {
			size := s.panels * width * b.Rows
			l.packAsm(&packed[:size][0], &s.data[0], b.Stride, b.Rows, s.panels, s.vectors)
			s.data, s.stride, s.panelStep, packed = packed[:size], width, width*b.Rows, packed[size:]
		}
	}
	return strips
}
