package complete

import (
	"math"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/lowrank"
)

// The streams of random numbers.
const (
	holdoutStream = iota + 1
	sampleStream  = 1 << 40
)

// A vector is this worker's part of a list with a number for each observation.
// Only the observations know its layout; a method may combine vectors place by place.
type vector []float64

// observations are a linear map A of matrices, and the values b that it gave. Their methods are collective.
type observations interface {
	// axes returns those of the matrix.
	axes() (rows, cols *collective.Axis)
	newVector() vector
	// residual sets dst = b - A(x).
	residual(dst vector, x *lowrank.LowRank)
	// adjoint returns the matrix A*(y), which is valid while y is and until the next call.
	adjoint(y vector) lowrank.Operator
	dot(u, v vector) float64
	// dotValues returns b'y.
	dotValues(y vector) float64
	// squaredNorm is at least the largest eigenvalue of A A*.
	squaredNorm() float64
	// whiten replaces v by the solution z of A A* z = v.
	whiten(v vector)
	state(s *model.State, name string, v vector)
	write(out *model.Output, name string, v vector)
}

// A problem is what a method is asked to solve.
type problem struct {
	env     *model.Env
	data    observations
	maxRank int
	exact   bool
	goal
	// residual is b - A(X) after a method's solution. Otherwise it is the method's to use.
	residual vector
}

// A goal is the part of a problem that changes along the hold-out path.
type goal struct {
	// Mu is 0 for the exact problem.
	Mu float64 `cbor:"mu"`
	// Size is |b|, and Top the largest singular value of A*(b): the least mu that gives X = 0.
	Size float64 `cbor:"size"`
	Top  float64 `cbor:"top"`
}

// A method improves a matrix. Its methods are collective, apart from state.
type method interface {
	// aim prepares for the problem's goal and data, which are new, with the matrix so far as a warm start.
	aim()
	state(s *model.State)
	resume()
	step() outcome
	// solution returns the matrix, balanced, and sets the problem's residual. It may follow any step.
	solution() *lowrank.LowRank
	// dual follows solution. It returns a multiple of the dual vector y, for
	// which the largest singular value of A*(y) tends to level.
	dual() (y vector, level float64)
}

// An outcome is what a step found out in passing.
type outcome struct {
	objective float64
	// misfit is |b - A(X)| / |b|.
	misfit float64
	// checkEvery is the fewest steps that repay a certificate; 0 while there is no point in one.
	checkEvery int
	// early is set while the method works on an easier problem than the goal.
	early bool
}

func (p *problem) newMatrix() *lowrank.LowRank { return lowrank.NewLowRank(p.data.axes()) }

func (p *problem) newSVT() *lowrank.SVT {
	rows, cols := p.data.axes()
	return lowrank.NewSVT(p.env, rows, cols, p.maxRank)
}

func (p *problem) newSpectrum() *lowrank.Spectrum {
	rows, cols := p.data.axes()
	return lowrank.NewSpectrum(p.env, rows, cols)
}

// spectralNorm returns the largest singular value of A*(y).
func (p *problem) spectralNorm(y vector) float64 {
	return p.newSpectrum().Largest(p.data.adjoint(y), p.newMatrix(), lowrank.Search{Probes: leastProbes})
}

// score turns a matrix's nuclear norm and its squared residual into an outcome.
func (p *problem) score(nuclearNorm, squares float64) outcome {
	o := outcome{objective: p.Mu*nuclearNorm + squares/2}
	if p.exact {
		o.objective = nuclearNorm
	}
	if p.Size > 0 {
		o.misfit = math.Sqrt(squares) / p.Size
	}
	return o
}

// combine sets dst = a u + b v.
func (p *problem) combine(dst vector, a float64, u vector, b float64, v vector) {
	const piece = 1 << 15
	p.env.Group.Parallel((len(dst)+piece-1)/piece, func(_, k int) {
		for i := k * piece; i < min((k+1)*piece, len(dst)); i++ {
			dst[i] = a*u[i] + b*v[i]
		}
	})
}
