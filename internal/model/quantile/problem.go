package quantile

import (
	"runtime"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	"github.com/blockstep/blockstep/internal/numeric/prox"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const (
	// tileRows keeps what a pass computes for some rows in the processor's cache.
	tileRows = 64
	// manyEntries of X are worth a garbage collection.
	manyEntries = 1 << 22
)

// A problem is one worker's rows with their multipliers, and the passes over them.
//
// A fit is given by its coordinates: a small matrix C, for which Q C' holds the
// fitted values at the knots. The moments of the multipliers are the adjoint, Q' Phi' U, transposed.
type problem struct {
	env         *model.Env
	spec        *pb.Quantile
	axis        *collective.Axis
	x           *design
	y           *responses
	basis       basis
	regressions []regression

	// dual is U, with a number for each owned row and regression.
	dual []float64
	// baseline is each regression's summed loss without predictors.
	baseline []float64
	// heldOut, if set, names rows that have no loss: their multipliers stay 0.
	heldOut func(row int) bool

	transposed      kernel.Mat   // the coordinates of the current pass
	fitted, weights []kernel.Mat // a tile for each thread
}

// newProblem is collective. Unless the data is sensitive, it drops the rows of env, so that one copy stays in memory.
func newProblem(env *model.Env) (*problem, error) {
	a, err := newAugmentation(env)
	if err != nil {
		return nil, err
	}
	p := &problem{env: env, spec: env.Request.GetQuantile()}
	p.basis = newBasis(env.Kernel, p.spec.GetTaus(), int(p.spec.GetBasis()))
	p.regressions = p.basis.regressions(len(responsesOf(p.spec, env.Dataset)))
	p.y = newResponses(env, p.regressions)
	if a.active() {
		env.Rows.Axis = env.Rows.Axis.Extended(a.added)
		p.y.augment(&a, env.Rows.Axis)
	}
	x, err := newDesign(env, a)
	if err != nil {
		return nil, err
	}
	p.x, p.axis = x, env.Rows.Axis
	if !p.sensitive() {
		env.Rows.Block = &blocks.Block{First: p.y.first}
	}
	if len(x.q.Mat.Data) > manyEntries {
		runtime.GC() // or the collector would budget for both copies, and the heap would grow to twice that
	}
	p.dual = make([]float64, x.q.Mat.Rows*len(p.regressions))
	p.transposed = kernel.NewMat(x.rank(), p.width())
	for range env.Group.Threads() {
		p.fitted = append(p.fitted, kernel.NewMat(tileRows, p.width()))
		p.weights = append(p.weights, kernel.NewMat(tileRows, p.width()))
	}
	p.baseline = make([]float64, len(p.regressions))
	p.axis.Sum(p.baseline, func(_ int, s collective.Span, part []float64) {
		for i := s.Lo; i < s.Hi; i++ {
			y, one := p.y.row(i), x.one(i)
			for c := range p.regressions {
				at := &p.regressions[c]
				part[c] += prox.CheckLoss(y[at.response]-one*p.y.marginals[c].value, at.tau)
			}
		}
	})
	return p, nil
}

// width is the number of (knot, response) pairs.
func (p *problem) width() int { return p.basis.knots * p.y.count }

// count is n b, which the stated objective is divided by.
func (p *problem) count() float64 { return float64(p.x.rows) * float64(len(p.basis.levels)) }

func (p *problem) newCoords() kernel.Mat { return kernel.NewMat(p.width(), p.x.rank()) }

// mixKnots multiplies a small matrix by a K x K one along its index of knots.
func (p *problem) mixKnots(dst, mix, a kernel.Mat) {
	knots, rest := mix.Rows, len(a.Data)/mix.Rows
	p.env.Kernel.Mul(kernel.Shape(dst.Data, knots, rest), mix, kernel.Shape(a.Data, knots, rest))
}

func (p *problem) dualRow(i int) []float64 {
	return p.dual[(i-p.y.first)*len(p.regressions):][:len(p.regressions)]
}

// An observation is one row during a pass.
type observation struct {
	// row is the global index, and local the index among this worker's rows.
	row, local, block, thread int
	// fitted has an entry for each row of the pass's coordinates.
	y, dual, fitted []float64
	// out, like fitted, takes what the pass sums the moments of. sums is what the visitor adds to.
	out, sums []float64
}

// sum visits every row with its fit, and adds up the length numbers that visit adds to.
func (p *problem) sum(coords kernel.Mat, length int, visit func(*observation)) []float64 {
	return p.pass(coords, kernel.Mat{}, length, visit)
}

// moments visits every row with its fit, and sets dst to the moments of what visit puts out.
func (p *problem) moments(dst, coords kernel.Mat, visit func(*observation)) {
	p.pass(coords, dst, 0, visit)
}

// pass is sum and moments at once. Without rows of coords it computes no fit, and without rows of dst no moments.
func (p *problem) pass(coords, dst kernel.Mat, length int, visit func(*observation)) []float64 {
	transposed := kernel.Shape(p.transposed.Data, coords.Cols, coords.Rows)
	clear(transposed.Data)
	kernel.Transpose(transposed, coords)
	total := make([]float64, len(dst.Data)+length)
	p.axis.Sum(total, func(thread int, s collective.Span, part []float64) {
		o := &observation{block: s.Block, thread: thread, sums: part[len(dst.Data):]}
		for lo := s.Lo; lo < s.Hi; lo += tileRows {
			q := p.x.q.At(collective.Span{Lo: lo, Hi: min(lo+tileRows, s.Hi)})
			fitted := kernel.Shape(p.fitted[thread].Data, q.Rows, coords.Rows)
			weights := kernel.Shape(p.weights[thread].Data, q.Rows, dst.Rows)
			if coords.Rows > 0 {
				p.env.Kernel.Mul(fitted, q, transposed)
			}
			for i := range q.Rows {
				if ahead := lo + i + tileRows; ahead < s.Hi { // or the next product would wait for memory
					p.env.Kernel.Claim(p.x.q.Row(ahead))
				}
				o.row, o.local = lo+i, lo+i-p.y.first
				o.y, o.dual, o.fitted, o.out = p.y.row(lo+i), p.dualRow(lo+i), fitted.Row(i), weights.Row(i)
				visit(o)
			}
			if dst.Rows > 0 {
				p.env.Kernel.CrossAdd(kernel.Shape(part, dst.Rows, dst.Cols), weights, q)
				clear(weights.Data)
			}
		}
	})
	return total[copy(dst.Data, total):]
}

// dualMoments returns those of the multipliers as they stand.
func (p *problem) dualMoments() kernel.Mat {
	moments := p.newCoords()
	p.moments(moments, kernel.Mat{}, func(o *observation) {
		for c, u := range o.dual {
			p.regressions[c].spread(u, o.out)
		}
	})
	return moments
}

// updateDual is the part of an ADMM iteration that needs the rows. With the split
// residual E eliminated by Moreau's identity, it is U = clip(U + delta (Y - fit)).
// It takes a delta for each regression, and sets moments to those of the new U.
func (p *problem) updateDual(moments, coords kernel.Mat, deltas []float64) {
	p.moments(moments, coords, func(o *observation) {
		if p.heldOut == nil || !p.heldOut(o.row) {
			updateRow(p.regressions, deltas, o.y, o.fitted, o.dual, o.out)
		}
	})
}

// updateRow is the hottest loop. As a function of its own, it keeps its slices in registers.
func updateRow(regressions []regression, deltas, y, fitted, dual, out []float64) {
	deltas, dual = deltas[:len(regressions)], dual[:len(regressions)]
	for c := range regressions {
		at := &regressions[c]
		u := prox.CheckDual(dual[c]+deltas[c]*(y[at.response]-at.between(fitted)), at.tau)
		dual[c] = u
		at.spread(u, out)
	}
}

// losses returns each regression's summed check loss, and its violation of complementary
// slackness: the loss that the multipliers do not account for, which is 0 once E equals the residuals.
func (p *problem) losses(coords kernel.Mat) (losses, slackness []float64) {
	count := len(p.regressions)
	sums := p.sum(coords, 2*count, func(o *observation) {
		for c, u := range o.dual {
			at := &p.regressions[c]
			residual := o.y[at.response] - at.between(o.fitted)
			loss := prox.CheckLoss(residual, at.tau)
			o.sums[c] += loss
			o.sums[count+c] += loss - u*residual
		}
	})
	return sums[:count], sums[count:]
}

// weigh turns a sum over rows for each regression into the objective's units.
func (p *problem) weigh(sums []float64) (total float64) {
	for c, sum := range sums {
		total += p.y.weight[p.regressions[c].response] * (sum / p.count())
	}
	return total
}
