package lasso

import (
	"math"

	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/glm"
	"github.com/blockstep/blockstep/internal/numeric/dense"
	"github.com/blockstep/blockstep/internal/numeric/prox"
)

// An objective is the problem at one lambda, for a list of coefficients. The
// others are zero and have no reason to move.
type objective struct {
	penalties []glm.Penalty
	// curvature is the loss's along each coefficient, and norm its root.
	curvature, norm []float64
	moments         *moments
	penalised       bool
	rounded         []float64 // scratch
}

var unpenalised = glm.Penalty{Lo: math.Inf(-1), Hi: math.Inf(1)}

func (p *problem) objective(m *moments, lambda float64, cols []int32) *objective {
	return p.setObjective(&objective{}, m, lambda, cols)
}

// setObjective is objective in the memory of another.
func (p *problem) setObjective(o *objective, m *moments, lambda float64, cols []int32) *objective {
	size := len(cols)
	*o = objective{
		penalties: dense.Resize(o.penalties, size), curvature: dense.Resize(o.curvature, size),
		norm: dense.Resize(o.norm, size), rounded: dense.Resize(o.rounded, size), moments: m, penalised: lambda > 0,
	}
	l1, l2 := lambda*p.GetL1Ratio(), lambda*(1-p.GetL1Ratio())
	for k, v := range cols {
		_, j := p.place(v)
		if j == interceptColumn {
			o.penalties[k], o.curvature[k], o.norm[k] = unpenalised, 1, 1
			continue
		}
		c, penalty := &m.cols[j], &o.penalties[k]
		penalty.L1, penalty.L2 = min(l1*c.scale, math.MaxFloat64), min(l2*c.scale*c.scale, math.MaxFloat64)
		penalty.Lo, penalty.Hi = p.box.at(j)
		if c.curvature == 0 {
			penalty.Lo = prox.Clip(0, penalty.Lo, penalty.Hi)
			penalty.Hi = penalty.Lo
		}
		o.curvature[k], o.norm[k] = c.curvature, math.Sqrt(c.curvature)
	}
	return o
}

func (o *objective) value(coef []float64, mse float64) float64 {
	value := mse / 2
	for k, b := range coef {
		value += o.penalties[k].Value(b)
	}
	return value
}

// certify holds for the squared loss. It takes the
// correlations as exact within their rounding, which certifyScan makes up for.
func (o *objective) certify(coef, corr []float64, mse float64) certificate {
	value := o.value(coef, mse)
	corr = o.forgiveRounding(coef, corr)
	switch {
	case o.penalised:
		lossGap := func(t float64) float64 { return (1 - t) * (1 - t) / 2 * mse }
		return o.newCertificate(value, glm.DualityGap(o.penalties, coef, corr, lossGap))
	case o.moments.convexity > 0:
		// The loss is strongly convex, so its slope limits how far it can fall.
		slope := 0.0
		for k, b := range coef {
			if violation := o.penalties[k].Violation(b, corr[k]); violation != 0 {
				slope += violation * violation / o.curvature[k]
			}
		}
		return o.newCertificate(value, slope/(2*o.moments.convexity))
	}
	c := certificate{Objective: value, NoBound: true}
	if largest, size := o.projectedGradient(coef, corr); largest > 0 {
		c.Absolute, c.Value = largest, largest/max(size, largest)
	}
	return c
}

// forgiveRounding moves each correlation towards optimality by its rounding error,
// so that a descent ends where float64 can do no better.
func (o *objective) forgiveRounding(coef, corr []float64) []float64 {
	size := math.Sqrt(o.moments.y.curvature)
	for k, b := range coef {
		size += o.norm[k] * math.Abs(b)
	}
	for k, b := range coef {
		p, noise := &o.penalties[k], roundoff*size*o.norm[k]
		o.rounded[k] = corr[k]
		if math.Abs(math.Abs(corr[k])-p.L1-p.L2*math.Abs(b)) < 1e4*noise { // further off, it would change little
			o.rounded[k] = prox.Clip(p.Subgradient(b, corr[k]), corr[k]-noise, corr[k]+noise)
		}
	}
	return o.rounded
}

// projectedGradient returns its largest entry, for columns scaled to a mean
// square of 1, and the size to compare that with.
func (o *objective) projectedGradient(coef, corr []float64) (largest, size float64) {
	size = o.moments.gradientAtZero
	for k, p := range o.penalties {
		if o.curvature[k] > 0 {
			step := prox.Clip(corr[k]/o.curvature[k], p.Lo-coef[k], p.Hi-coef[k])
			largest = max(largest, o.norm[k]*math.Abs(step))
			// Bounds that exclude zero give a gradient even to a constant response.
			size = max(size, o.norm[k]*math.Abs(prox.Clip(0, p.Lo, p.Hi)))
		}
	}
	return largest, size
}

// A monitor sees progress in either figure, since the objective runs out of digits long before the gap.
type monitor struct {
	Objective   model.Monitor `cbor:"objective"`
	Certificate model.Monitor `cbor:"certificate"`
}

func newMonitor() monitor { return monitor{model.NewMonitor(), model.NewMonitor()} }

func (m *monitor) observe(c certificate) {
	m.Objective.Observe(c.Objective, 1-roundoff, 1)
	m.Certificate.Observe(c.Value, 0.99, 1)
}

func (m monitor) stalled(patience int64) bool {
	return m.Objective.Stalled(patience) && m.Certificate.Stalled(patience)
}
