package tile

import (
	"runtime"
	"sync/atomic"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/collective"
	"github.com/blockstep/blockstep/internal/kernel"
)

// Squares holds the squared norms that a Rectify pass measures.
type Squares struct {
	// Residual is |R|^2, and Error is |max(u u', 0) - data|^2.
	Residual, Error float64
	// Slack sums the squares of the negative entries of u u' where the data is zero.
	Slack float64
}

// Rectify sets out = R by, where R is u u' - data at the data's positive entries
// and max(u u', 0) at its zeros. The data is exactly symmetric, and the panels u
// and by are whole. It is collective.
//
// Where a worker owns both a tile of R and its mirror image, it forms only the
// lower one and multiplies by that twice, which saves up to a quarter of the
// products. A row of out still takes its terms from left to right, so its bits
// are the same whichever tiles were mirrored.
func (m *Matrix) Rectify(out, u, by *collective.Panel) Squares {
	r, g := rectifier{m, out, u, by}, m.axis.Group()
	lo, hi := m.axis.Own()
	g.Parallel(len(m.strips), func(thread, k int) {
		s := &m.strips[k]
		clear(out.At(s.rows).Data)
		clear(s.sums)
		r.direct(s, &m.scratch[thread], 0, min(lo, m.diagonal(s).Lo), s.sums)
	})
	m.eachLowerPatch(func(thread int, strips []strip, columns collective.Span) {
		for k := range strips {
			r.lower(&strips[k], &m.scratch[thread], columns)
		}
	})
	g.Parallel(len(m.strips), func(thread, k int) {
		s, work := &m.strips[k], &m.scratch[thread]
		r.direct(s, work, max(hi, m.diagonal(s).Hi), m.cols, work.uncounted)
	})
	total := m.totals()
	return Squares{Residual: total[kernel.RectifyResidual], Error: total[kernel.RectifyError], Slack: total[kernel.RectifySlack]}
}

// diagonal returns the columns of the strip's tile on the diagonal, which no cut between workers moves.
func (m *Matrix) diagonal(s *strip) collective.Span {
	lo := s.rows.Lo / height * height
	return collective.Span{Lo: lo, Hi: min(lo+height, m.cols)}
}

// A rectifier is one Rectify pass.
type rectifier struct {
	*Matrix
	out, u, by *collective.Panel
}

// direct adds the terms of columns lo to hi-1 to the strip's rows of out.
func (r rectifier) direct(s *strip, work *scratch, lo, hi int, sums kernel.Strip) {
	r.multiply(s, work, r.out, r.u, r.u, r.by, lo, hi, func(_, _ int, product, data kernel.Strip) {
		r.level.Rectify(product, data, sums)
	})
}

// lower takes the strip through owned columns, as far as the diagonal. The tiles
// before it count twice in the sums, and add their mirror images' terms too.
func (r rectifier) lower(s *strip, work *scratch, columns collective.Span) {
	diagonal, by := r.diagonal(s), r.by.At(s.rows)
	r.multiply(s, work, r.out, r.u, r.u, r.by, columns.Lo, min(columns.Hi, diagonal.Lo), func(lo, hi int, product, data kernel.Strip) {
		r.level.Rectify(product, data, s.sums)
		r.level.MulAdd(r.out.At(collective.Span{Lo: lo, Hi: hi}), product.Transposed(by.Rows), by)
	})
	if columns.Hi > diagonal.Lo {
		floats.Scale(2, s.sums)
		r.direct(s, work, diagonal.Lo, diagonal.Hi, s.sums)
	}
}

// patchStrips is the most strips on a side of a patch. Its rows of the factors then stay in the level 2 cache.
const patchStrips = 24

// eachLowerPatch cuts the square of owned rows and columns into bands both ways,
// and visits the patches on and below the diagonal in parallel. Patch (p, q)
// changes bands p and q, each of which must meet the bands in rising order. So
// patches go by p + q: those with one sum share no band, and seldom need to wait.
func (m *Matrix) eachLowerPatch(visit func(thread int, strips []strip, columns collective.Span)) {
	g := m.axis.Group()
	const bandsForThread = 8
	side := min(max(len(m.strips)/(bandsForThread*g.Threads()), 1), patchStrips)
	bands := (len(m.strips) + side - 1) / side
	band := func(p int) []strip { return m.strips[p*side : min((p+1)*side, len(m.strips))] }
	met := make([]atomic.Int64, bands)
	var patches [][2]int
	for sum := range 2*bands - 1 {
		for p := (sum + 1) / 2; p <= min(sum, bands-1); p++ {
			patches = append(patches, [2]int{p, sum - p})
		}
	}
	g.Parallel(len(patches), func(thread, k int) {
		p, q := patches[k][0], patches[k][1]
		for met[p].Load() < int64(q) || met[q].Load() < int64(p) {
			g.Poll()
			runtime.Gosched()
		}
		defer met[p].Store(int64(q + 1))
		defer met[q].Store(int64(p + 1))
		columns := band(q)
		visit(thread, band(p), collective.Span{Lo: columns[0].rows.Lo, Hi: columns[len(columns)-1].rows.Hi})
	})
}
