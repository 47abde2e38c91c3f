package quantile

import (
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	"github.com/blockstep/blockstep/internal/numeric/prox"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// A problem is one worker's rows with their multipliers, and the passes over them.
//
// A fit is given by its coordinates: a small matrix C, for which Q C' holds the
// fitted values at the knots. The moments of the multipliers are the adjoint, Q' Phi' U, transposed.
type problem struct {
	env    *model.Env
	spec   *pb.Quantile
	axis   *collective.Axis
	x      *design
	y      *responses
	basis  basis
	curves []curve
	// knotGram is Phi' Phi, which is knotAxes' diag(knotValues) knotAxes.
	knotGram, knotAxes kernel.Mat
	knotValues         []float64

	// dual is U, with a number for each owned row and curve.
	dual []float64
	// baseline is each curve's summed loss without predictors.
	baseline []float64

	across          kernel.Mat   // the transposed coordinates of the current pass
	fitted, weights []kernel.Mat // a tile for each thread
}

func newProblem(env *model.Env) (*problem, error) {
	spec := env.Request.GetQuantile()
	p := &problem{env: env, spec: spec, axis: env.Rows.Axis, basis: newBasis(spec.GetTaus(), int(spec.GetBasis()))}
	p.curves = p.basis.curves(len(env.Dataset.GetTargets()))
	var err error
	if p.x, err = newDesign(env); err != nil {
		return nil, err
	}
	p.y = newResponses(env, p.curves)
	p.knotGram = kernel.NewMat(p.basis.knots, p.basis.knots)
	phi := p.basis.matrix()
	env.Kernel.Cross(p.knotGram, phi, phi)
	if p.knotValues, p.knotAxes, err = eigensystem(p.knotGram); err != nil {
		return nil, err
	}
	p.dual = make([]float64, p.x.q.Rows*len(p.curves))
	p.across = kernel.NewMat(p.x.rank(), p.width())
	p.fitted, p.weights = perThread(env.Group, tileRows, p.width()), perThread(env.Group, tileRows, p.width())

	p.baseline = make([]float64, len(p.curves))
	p.axis.Sum(p.baseline, func(_ int, s collective.Span, part []float64) {
		for i := s.Lo; i < s.Hi; i++ {
			y := p.y.row(i)
			for c := range p.curves {
				part[c] += prox.CheckLoss(y[p.curves[c].response]-p.y.marginals[c].value, p.curves[c].tau)
			}
		}
	})
	return p, nil
}

// width is the number of (knot, response) pairs.
func (p *problem) width() int { return p.basis.knots * p.y.count }

// count is n b, which the stated objective is divided by.
func (p *problem) count() float64 { return float64(p.axis.Len()) * float64(len(p.basis.levels)) }

func (p *problem) newCoords() kernel.Mat { return kernel.NewMat(p.width(), p.x.rank()) }

func (p *problem) dualRow(i int) []float64 {
	at := (i - p.x.first) * len(p.curves)
	return p.dual[at : at+len(p.curves)]
}

// A tile is some rows of one block during a pass.
type tile struct {
	block, first int
	// fitted holds the fit at the knots. weights starts as zeros, for a pass that asks for moments.
	fitted, weights kernel.Mat
	// sums is the block's part of the pass's sums.
	sums []float64
}

// pass shows visit every row's fit, and adds up what it puts in tile.sums.
func (p *problem) pass(coords kernel.Mat, sums []float64, visit func(t tile)) {
	across := p.transposeCoords(coords)
	p.axis.Sum(sums, func(thread int, s collective.Span, part []float64) {
		for lo := s.Lo; lo < s.Hi; lo += tileRows {
			t, _ := p.tileAt(thread, s, lo, across)
			t.sums = part
			visit(t)
		}
	})
}

// passMoments shows visit every row's fit, and sets moments to those of what it puts in tile.weights.
func (p *problem) passMoments(coords, moments kernel.Mat, visit func(t tile)) {
	across := p.transposeCoords(coords)
	p.axis.Sum(moments.Data, func(thread int, s collective.Span, part []float64) {
		for lo := s.Lo; lo < s.Hi; lo += tileRows {
			t, q := p.tileAt(thread, s, lo, across)
			t.weights = kernel.Shape(p.weights[thread].Data, q.Rows, coords.Rows)
			clear(t.weights.Data)
			visit(t)
			p.env.Kernel.CrossAdd(kernel.Shape(part, moments.Rows, moments.Cols), t.weights, q)
		}
	})
}

func (p *problem) transposeCoords(coords kernel.Mat) kernel.Mat {
	across := kernel.Shape(p.across.Data, coords.Cols, coords.Rows)
	clear(across.Data)
	kernel.Transpose(across, coords)
	return across
}

func (p *problem) tileAt(thread int, s collective.Span, lo int, across kernel.Mat) (t tile, q kernel.Mat) {
	q = p.x.rows(lo, min(lo+tileRows, s.Hi))
	t = tile{block: s.Block, first: lo, fitted: kernel.Shape(p.fitted[thread].Data, q.Rows, across.Cols)}
	p.env.Kernel.Mul(t.fitted, q, across)
	return t, q
}

// ascend is the part of an ADMM iteration that needs the rows. With the split
// residual E eliminated by Moreau's identity, it is U = clip(U + delta (Y - fit)).
// It takes a delta for each curve, and sets moments to those of the new U.
func (p *problem) ascend(coords kernel.Mat, deltas []float64, moments kernel.Mat) {
	p.passMoments(coords, moments, func(t tile) {
		for i := range t.fitted.Rows {
			ascendRow(p.curves, deltas, p.y.row(t.first+i), t.fitted.Row(i), p.dualRow(t.first+i), t.weights.Row(i))
		}
	})
}

func ascendRow(curves []curve, deltas, y, fitted, dual, weights []float64) {
	deltas, dual = deltas[:len(curves)], dual[:len(curves)]
	for c := range curves {
		at := &curves[c]
		u := prox.CheckDual(dual[c]+deltas[c]*(y[at.response]-at.between(fitted)), at.tau)
		dual[c] = u
		at.spread(u, weights)
	}
}

// moments returns those of the multipliers as they stand.
func (p *problem) moments() kernel.Mat {
	moments := p.newCoords()
	p.passMoments(moments, moments, func(t tile) {
		for i := range t.fitted.Rows {
			weights := t.weights.Row(i)
			for c, u := range p.dualRow(t.first + i) {
				p.curves[c].spread(u, weights)
			}
		}
	})
	return moments
}

// losses returns each curve's summed check loss, and the part of it that the
// multipliers do not account for. That part is 0 once E equals the residuals.
func (p *problem) losses(coords kernel.Mat) (losses, unmatched []float64) {
	sums := make([]float64, 2*len(p.curves))
	p.pass(coords, sums, func(t tile) {
		losses, unmatched := t.sums[:len(p.curves)], t.sums[len(p.curves):]
		for i := range t.fitted.Rows {
			y, fitted := p.y.row(t.first+i), t.fitted.Row(i)
			for c, u := range p.dualRow(t.first + i) {
				at := &p.curves[c]
				residual := y[at.response] - at.between(fitted)
				loss := prox.CheckLoss(residual, at.tau)
				losses[c] += loss
				unmatched[c] += loss - u*residual
			}
		}
	})
	return sums[:len(p.curves)], sums[len(p.curves):]
}

// weigh turns a sum over rows for each curve into the objective's units.
func (p *problem) weigh(sums []float64) float64 {
	total := 0.0
	for c, sum := range sums {
		total += p.y.weight[p.curves[c].response] * (sum / p.count())
	}
	return total
}
