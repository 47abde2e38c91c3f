package quantile

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/numeric/dense"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

const (
	// A perturbation breaks ties among the residuals, so that every pivot makes progress.
	// The vertex itself is found without it.
	perturbation = 1e-10
	// dualSlack is how far a multiplier may leave its interval through rounding.
	dualSlack = 1e-10
	// smallestPivot, relative to an edge's largest rate, keeps the basic rows independent.
	smallestPivot = 1e-10
	// pivotsPerColumn is a backstop: a cold start takes about five.
	pivotsPerColumn = 200
)

// A simplex minimises sum_i rho_tau(target_i - rows_i . x) - glob . x, by the
// long steps of Barrodale and Roberts: it follows the steepest edge, past every
// row that changes sign, to the lowest point on it. A pivot costs one product with rows.
//
// It starts at x = 0, held by one artificial row for each coordinate. Real rows
// replace these first, so a start near the answer is not lost.
type simplex struct {
	level kernel.Level
	tau   float64
	// columns is the transpose of rows.
	rows, columns kernel.Mat
	target, glob  []float64

	x, residual []float64
	// dual is tau above the fit, tau-1 below it, and 0 for the basic rows until the end.
	dual []float64
	// descent is glob + rows' dual.
	descent []float64
	// basic lists the rows that the fit passes through; -1 is an artificial one.
	basic []int
	// Moving along row k of edges raises the fit by 1 at basic[k], and keeps it at the others.
	edges kernel.Mat

	rates  kernel.Mat
	breaks []breakpoint
}

// A breakpoint is where a row's residual changes sign along an edge, and what that adds to the slope.
type breakpoint struct {
	at, weight float64
	row        int
}

func newSimplex(level kernel.Level, tau float64, rows kernel.Mat, target, glob []float64) *simplex {
	n, r := rows.Rows, rows.Cols
	s := &simplex{
		level: level, tau: tau, rows: rows, columns: dense.Transposed(rows), target: target, glob: glob,
		x: make([]float64, r), residual: make([]float64, n), dual: make([]float64, n), descent: make([]float64, r),
		basic: make([]int, r), edges: kernel.NewMat(r, r), rates: kernel.NewMat(1, n), breaks: make([]breakpoint, n),
	}
	for k := range r {
		s.basic[k], s.edges.Row(k)[k] = -1, 1
	}
	random := rand.New(rand.NewPCG(uint64(n), uint64(r)))
	for i := range n {
		s.residual[i] = target[i] + perturbation*(random.Float64()-0.5)
		s.dual[i] = psi(s.residual[i], tau)
	}
	s.sumDescent()
	return s
}

// psi returns the slope of the check loss at a residual.
func psi(residual, tau float64) float64 { return tau - float64(math.Float64bits(residual)>>63) }

// solve leaves the minimiser in x and its multipliers in dual. It fails if the
// rows are too few to balance the glob; x is then the last point reached.
func (s *simplex) solve(poll func()) (optimal bool) {
	for range pivotsPerColumn * (len(s.x) + 10) {
		poll()
		k, direction, slope := s.steepestEdge()
		if k < 0 {
			s.refine()
			return true
		}
		if !s.pivot(k, direction, slope) {
			return false
		}
	}
	return false
}

// steepestEdge returns the edge to follow, or -1 at the minimum. Edges are
// compared by their length in x, which in an orthonormal design is the change in the fit.
func (s *simplex) steepestEdge() (edge int, direction, slope float64) {
	edge, steepest := -1, math.Inf(1)
	artificial := slices.Contains(s.basic, -1)
	for k, row := range s.basic {
		if artificial && row >= 0 {
			continue
		}
		e := s.edges.Row(k)
		gain := s.level.Dot(e, s.descent)
		up, down := -gain, gain
		if !artificial {
			up, down = up+1-s.tau, down+s.tau
		}
		lower := min(up, down)
		if !artificial && lower >= -dualSlack {
			continue
		}
		if steepness := lower / math.Sqrt(s.level.Dot(e, e)); steepness < steepest {
			edge, direction, slope, steepest = k, math.Copysign(1, down-up), lower, steepness
		}
	}
	return edge, direction, slope
}

// pivot moves along an edge to its lowest point, and reports whether it has one.
func (s *simplex) pivot(k int, direction, slope float64) bool {
	s.level.Mul(s.rates, s.edges.Slice(k, k+1), s.columns)
	rates := s.rates.Row(0)
	breaks := s.breakpoints(rates, direction)
	stop := lowestPoint(breaks, -slope)
	if stop == len(breaks) {
		return false
	}
	entering, step := breaks[stop].row, direction*breaks[stop].at
	s.level.Axpy(s.x, step, s.edges.Row(k))
	s.level.Axpy(s.residual, -step, rates)
	for _, passed := range breaks[:stop] {
		s.setDual(passed.row, psi(-s.dual[passed.row], s.tau))
	}
	if leaving := s.basic[k]; leaving >= 0 {
		s.setDual(leaving, psi(-direction, s.tau))
	}
	s.setDual(entering, 0)
	s.basic[k] = entering

	pivot, row := s.edges.Row(k), s.rows.Row(entering)
	floats.Scale(1/rates[entering], pivot)
	for j := range s.basic {
		if e := s.edges.Row(j); j != k {
			s.level.Axpy(e, -s.level.Dot(e, row), pivot)
		}
	}
	return true
}

// breakpoints lists the rows whose residuals shrink along an edge.
func (s *simplex) breakpoints(rates []float64, direction float64) []breakpoint {
	count, largest := 0, 0.0
	for i, rate := range rates {
		// Half the rows qualify, at random, so writing each beats a branch.
		s.breaks[count].row = i
		var keep int
		if direction*rate*s.dual[i] > 0 {
			keep = 1
		}
		count += keep
		if size := math.Abs(rate); size > largest {
			largest = size
		}
	}
	breaks := s.breaks[:0]
	for _, b := range s.breaks[:count] {
		if rate := direction * rates[b.row]; math.Abs(rate) > smallestPivot*largest {
			breaks = append(breaks, breakpoint{at: max(0, s.residual[b.row]/rate), weight: math.Abs(rate), row: b.row})
		}
	}
	return breaks
}

// lowestPoint is a weighted quickselect. It returns the place of the first
// breakpoint at which the weights so far reach fall, having moved the earlier
// ones before it; or len(breaks) if they never do.
func lowestPoint(breaks []breakpoint, fall float64) int {
	lo, hi := 0, len(breaks)
	for lo < hi {
		// Most steps pass few rows, so the least of three samples is a better pivot than their median.
		pivot := min(breaks[lo+(hi-lo)/4].at, breaks[(lo+hi)/2].at, breaks[hi-1-(hi-lo)/4].at)
		below, weight := moveToFront(breaks[lo:hi], pivot)
		if below > 0 && weight >= fall {
			hi = lo + below
			continue
		}
		lo, fall = lo+below, fall-weight
		equal, _ := moveToFront(breaks[lo:hi], math.Nextafter(pivot, math.Inf(1)))
		for end := lo + max(1, equal); lo < end; lo++ {
			fall -= breaks[lo].weight
			// A range that was cut short holds the answer, even if rounding now says otherwise.
			if fall <= 0 || lo == hi-1 && hi < len(breaks) {
				return lo
			}
		}
	}
	return len(breaks)
}

// moveToFront puts the breakpoints before limit first, and returns their number and weight.
func moveToFront(breaks []breakpoint, limit float64) (count int, weight float64) {
	for i, b := range breaks {
		if b.at < limit {
			breaks[i], breaks[count] = breaks[count], b
			count, weight = count+1, weight+b.weight
		}
	}
	return count, weight
}

func (s *simplex) setDual(row int, dual float64) {
	s.level.Axpy(s.descent, dual-s.dual[row], s.rows.Row(row))
	s.dual[row] = dual
}

func (s *simplex) sumDescent() {
	for j := range s.descent {
		s.descent[j] = s.glob[j] + s.level.Dot(s.columns.Row(j), s.dual)
	}
}

// refine solves for the vertex without the perturbation, and for its rows'
// multipliers. Repeating it removes the rounding that the edges have gathered.
func (s *simplex) refine() {
	for range 3 {
		s.sumDescent()
		for k, row := range s.basic {
			e := s.edges.Row(k)
			s.level.Axpy(s.x, s.target[row]-s.level.Dot(s.rows.Row(row), s.x), e)
			s.dual[row] -= s.level.Dot(e, s.descent)
		}
	}
}
