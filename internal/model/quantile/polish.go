package quantile

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	"github.com/blockstep/blockstep/internal/numeric/prox"
)

const (
	// A batch holds at most this many curves, and unless it is one curve this many entries of Q.
	batchFits    = 32
	batchEntries = 1 << 23
	// bandGrowth widens the band of a curve whose try failed.
	bandGrowth = 4.0
	// nearGrowth is enough after a try that lowered the loss, as the next band lies around a better fit.
	nearGrowth = 1.25
	// wrongSide is the least residual that counts against a row's sign: a little over rounding.
	wrongSide = 1e-12
)

// firstBand balances the pivots, which cost more in a wide band, against the iterations that a narrow one needs.
func firstBand(rows, rank int) int {
	return min(rows, max(256, 16*rank, int(2.5*math.Sqrt(float64(rows)*float64(rank)))))
}

// A histogram counts rows by their distance from a fit, which is the residual
// over the leverage: the least move of the fit that changes the row's side.
// Its bins are quarter octaves from 2^-40 to 2^24, and its last entry is the loss.
type histogram []float64

const (
	bins     = 256
	binShift = 50               // keeps a float64's exponent and two bits more
	firstBin = (1023 - 40) << 2 // the same bits of 2^-40
)

func binOf(distance float64) int {
	return min(max(int(math.Float64bits(math.Abs(distance))>>binShift)-firstBin, 0), bins-1)
}

func (h histogram) loss() float64 { return h[bins] }

// reach returns the first bin up to which there are that many rows.
func (h histogram) reach(rows int) int {
	for bin, count := range h[:bins] {
		if rows -= int(count); rows <= 0 {
			return bin
		}
	}
	return bins - 1
}

// radius returns a distance within which there are that many rows.
func (h histogram) radius(rows int) float64 {
	return math.Float64frombits(uint64(firstBin+h.reach(rows)+1) << binShift)
}

// survey measures some curves, which have a row of coords each.
func (s *ordinary) survey(curves []int, coords kernel.Mat) []histogram {
	sums := make([]float64, len(curves)*(bins+1))
	s.pass(coords, sums, func(t tile) {
		for i := range t.fitted.Rows {
			y, scale := s.y.row(t.first+i), 1/s.leverage[t.first+i-s.x.first]
			for k, fitted := range t.fitted.Row(i) {
				at, h := &s.curves[curves[k]], t.sums[k*(bins+1):]
				residual := y[at.response] - fitted
				h[binOf(residual*scale)]++
				h[bins] += prox.CheckLoss(residual, at.tau)
			}
		}
	})
	return slices.Collect(slices.Chunk(histogram(sums), bins+1))
}

func (s *ordinary) nextBatch() (curves []int) {
	entries := 0
	for c, band := range s.Bands {
		if band == 0 {
			continue
		}
		if entries += band * s.x.rank(); len(curves) == batchFits || len(curves) > 0 && entries > batchEntries {
			break
		}
		curves = append(curves, c)
	}
	return curves
}

// A try is one curve's linear programme on the band of rows nearest its fit.
type try struct {
	curve int
	// reach is the band's last bin, and whole says that it holds every row.
	reach int
	whole bool
	// rows lists this worker's part of the band by block, and residuals goes with it.
	rows      [][]int
	residuals [][]float64
	// gathered is each worker's part of the band, at the worker that solves it: residuals, each followed by its row of Q.
	gathered [][]float64
	// replies is what goes back to each: whether the simplex finished, its move, and the multipliers of that worker's rows.
	replies [][]float64
}

// polish tries to take each curve to its vertex, in the manner of Portnoy and
// Koenker. Rows outside the band are taken to stay on their side of the fit,
// which makes their loss linear. If they all do, the band's minimiser is that of
// the whole problem. If not, the next try has a wider band, and at last all rows.
//
// Workers take turns to solve a band, and only the band's rows travel.
func (s *ordinary) polish(curves []int) {
	g, rank := s.env.Group, s.x.rank()
	coords, tries := kernel.NewMat(len(curves), rank), make([]try, len(curves))
	for k, c := range curves {
		copy(coords.Row(k), s.Coords.Row(c))
	}
	for k, found := range s.survey(curves, coords) {
		t, c := &tries[k], curves[k]
		*t = try{curve: c, reach: found.reach(s.Bands[c]), rows: make([][]int, s.axis.Blocks()), residuals: make([][]float64, s.axis.Blocks())}
		t.whole = t.reach == found.reach(s.axis.Len())
	}
	pulls := s.divide(tries, coords)
	for k := range tries {
		out := make([][]float64, g.Size())
		out[k%g.Size()] = s.pack(&tries[k])
		tries[k].gathered, tries[k].replies = collective.AllToAll(g, out), make([][]float64, g.Size())
	}
	g.Parallel(len(tries), func(_, k int) {
		if k%g.Size() == g.Rank() {
			s.solve(&tries[k], pulls.Row(k))
		}
	})
	replies := make([][]float64, len(tries))
	for k := range tries {
		replies[k] = collective.AllToAll(g, tries[k].replies)[k%g.Size()]
		floats.Add(coords.Row(k), replies[k][1:1+rank])
	}
	losses, strays := s.verify(curves, coords)
	for k, c := range curves {
		exact := replies[k][0] == 1 && strays[k] == 0
		for at, i := range slices.Concat(tries[k].rows...) {
			s.dualRow(i)[c] = prox.CheckDual(replies[k][1+rank+at], s.curves[c].tau)
		}
		growth := bandGrowth
		if exact || losses[k] < s.Losses[c] {
			growth = nearGrowth
			s.Losses[c] = losses[k]
			copy(s.Coords.Row(c), coords.Row(k))
		}
		s.Bands[c] = min(s.axis.Len(), int(growth*float64(s.Bands[c])))
		if exact || tries[k].whole {
			s.Bands[c] = 0
		}
		if exact {
			s.Exact++
		}
	}
}

// divide fills the bands. It sets the multipliers to 0 inside them and to the
// rows' sides outside, and returns their moments: the pull of the outer rows.
func (s *ordinary) divide(tries []try, coords kernel.Mat) kernel.Mat {
	pulls := kernel.NewMat(coords.Rows, coords.Cols)
	s.passMoments(coords, pulls, func(t tile) {
		for i := range t.fitted.Rows {
			row := t.first + i
			y, dual, weights, scale := s.y.row(row), s.dualRow(row), t.weights.Row(i), 1/s.leverage[row-s.x.first]
			for k, fitted := range t.fitted.Row(i) {
				band := &tries[k]
				at := &s.curves[band.curve]
				if residual := y[at.response] - fitted; binOf(residual*scale) > band.reach {
					weights[k] = side(residual, at.tau)
				} else {
					band.rows[t.block] = append(band.rows[t.block], row)
					band.residuals[t.block] = append(band.residuals[t.block], residual)
				}
				dual[band.curve] = weights[k]
			}
		}
	})
	return pulls
}

func (s *ordinary) pack(t *try) []float64 {
	residuals := slices.Concat(t.residuals...)
	packed := make([]float64, 0, len(residuals)*(1+s.x.rank()))
	for at, i := range slices.Concat(t.rows...) {
		packed = append(append(packed, residuals[at]), s.x.row(i)...)
	}
	return packed
}

func (s *ordinary) solve(t *try, pull []float64) {
	rank := s.x.rank()
	counts, total := make([]int, len(t.gathered)), 0
	for worker, part := range t.gathered {
		counts[worker] = len(part) / (1 + rank)
		total += counts[worker]
	}
	rows, residuals := kernel.NewMat(total, rank), make([]float64, 0, total)
	for _, part := range t.gathered {
		for entry := range slices.Chunk(part, 1+rank) {
			copy(rows.Row(len(residuals)), entry[1:])
			residuals = append(residuals, entry[0])
		}
	}
	t.gathered = nil
	programme := newSimplex(s.env.Kernel, s.curves[t.curve].tau, rows, residuals, pull)
	finished := []float64{0}
	if programme.solve(s.env.Group.Poll) {
		finished[0] = 1
	}
	dual := programme.dual
	for worker, count := range counts {
		t.replies[worker], dual = slices.Concat(finished, programme.x, dual[:count]), dual[count:]
	}
}

// verify returns each curve's loss at coords, and how many outer rows have changed sides.
func (s *ordinary) verify(curves []int, coords kernel.Mat) (losses, strays []float64) {
	sums := make([]float64, 2*len(curves))
	s.pass(coords, sums, func(t tile) {
		for i := range t.fitted.Rows {
			y, dual := s.y.row(t.first+i), s.dualRow(t.first+i)
			for k, fitted := range t.fitted.Row(i) {
				at := &s.curves[curves[k]]
				residual := y[at.response] - fitted
				t.sums[k] += prox.CheckLoss(residual, at.tau)
				if residual*dual[curves[k]] < 0 && math.Abs(residual) > wrongSide {
					t.sums[len(curves)+k]++
				}
			}
		}
	})
	return sums[:len(curves)], sums[len(curves):]
}
