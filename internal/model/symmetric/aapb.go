package symmetric

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/dense"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

const (
	// certifyEvery spaces the extra passes that measure the gradient at U.
	certifyEvery = 20
	// patience is the iterations without a new best objective that make a stall.
	// It outlasts the ripples that extrapolation causes.
	patience = 100
	// leastGain is the relative fall that counts as a new best.
	leastGain = 1e-12
)

// aapb is the accelerated alternating partial Bregman method of Wang (2025), at
// one pass an iteration. It alternates between U and the completion W of M,
// which is U U' - R and is never stored:
//
//	B = U + beta (k-1)+/(k+2) (U - Uprev)
//	G = (6|B|^2 + 2|W|) B - 2 eta (B B'B - W B)
//	U = G/t, where t^3 - (lambda eta + 2|W|) t^2 = 6|G|^2
type aapb struct {
	*relu
	previous *collective.Panel
	b        *collective.Panel // whole
	rb       *collective.Panel // R B, and then G
	products []float64         // B'B and U'B
	aapbState
}

type aapbState struct {
	At point `cbor:"at"`
	// Momentum restarts whenever eta is set.
	Momentum   model.Momentum `cbor:"momentum"`
	Iterations int            `cbor:"iterations"`
	Eta        float64        `cbor:"eta"`
	Monitor    model.Monitor  `cbor:"monitor"`
}

func newAAPB(r *relu) *aapb {
	return &aapb{
		relu: r, previous: r.axis.NewPanel(r.rank), b: r.axis.NewWholePanel(r.rank), rb: r.axis.NewPanel(r.rank),
		products: make([]float64, 2*r.rank*kernel.Pad(r.rank)),
	}
}

func (a *aapb) Start() error {
	if err := a.start(); err != nil {
		return err
	}
	a.Eta = a.params.GetEta()
	a.restart(dist.Inner(a.level, a.u, a.u))
	return nil
}

func (a *aapb) State(s *model.State) {
	a.state(s)
	model.Shared(s, "aapb", &a.aapbState)
	s.Panel("previous", a.previous)
	s.Panel("B", a.b)
	s.Panel("RB", a.rb)
}

// restart drops the momentum, at a U of the given squared norm.
func (a *aapb) restart(size float64) {
	a.Momentum.Restart()
	a.extrapolate(size)
	a.Monitor = model.Monitor{Best: a.At.Objective}
}

// extrapolate sets B, and makes the pass that measures U and gives R B.
func (a *aapb) extrapolate(size float64) {
	k := a.Momentum.Age
	weight := a.params.GetBeta() * max(k-1, 0) / (k + 2)
	a.axis.Each(func(_ int, s collective.Span) {
		b, u := a.b.At(s).Data, a.u.At(s).Data
		floats.SubTo(b, u, a.previous.At(s).Data)
		floats.Scale(weight, b)
		floats.Add(b, u)
	})
	by := a.u
	if weight != 0 {
		by = a.b
		by.Share()
	}
	a.At = a.point(a.pass(a.rb, by), size)
}

func (a *aapb) Step() (model.Progress, error) {
	before := a.At
	size, turned := a.descend()
	a.Momentum.Advance()
	a.Iterations++
	a.extrapolate(size)
	a.Monitor.Observe(a.At.Objective, 1-leastGain, 1)
	// The theory covers eta up to 1. Too long a step overshoots, so the objective
	// rises as U turns back; under momentum alone it rises as U goes on.
	overshot := turned && a.At.Objective > before.Objective*(1+leastGain)
	if a.Eta > 1 && (overshot || a.Monitor.Stalled(patience)) {
		a.Eta = max(1, a.Eta/2)
		if overshot {
			a.axis.Each(func(_ int, s collective.Span) { copy(a.u.At(s).Data, a.previous.At(s).Data) })
			a.u.Share()
			size = before.Size
		}
		a.restart(size)
	}
	if a.env.Tol() > 0 && a.Iterations%certifyEvery == 0 {
		a.At = a.evaluate()
	}
	return a.progress(a.At, a.Monitor.Stalled(patience)), nil
}

// descend takes the Bregman step from B. It returns |U|^2, and whether the step went against the last.
func (a *aapb) descend() (size float64, turned bool) {
	r, half := a.rank, len(a.products)/2
	a.axis.Sum(a.products, func(_ int, s collective.Span, part []float64) {
		a.level.Cross(kernel.Shape(part, r, r), a.b.At(s), a.b.At(s))
		a.level.Cross(kernel.Shape(part[half:], r, r), a.u.At(s), a.b.At(s))
	})
	bb, ub := kernel.Shape(a.products, r, r), kernel.Shape(a.products[half:], r, r)
	sizeB := dense.Trace(bb)
	normW := math.Sqrt(a.norm*a.norm + a.At.Slack)

	sizeG := a.axis.SumOne(func(_ int, s collective.Span) float64 {
		g := a.rb.At(s)
		a.level.MulAdd(g, a.b.At(s), bb)
		a.level.MulSub(g, a.u.At(s), ub)
		floats.Scale(-2*a.Eta, g.Data)
		a.level.Axpy(g.Data, 6*sizeB+2*normW, a.b.At(s).Data)
		return a.level.Dot(g.Data, g.Data)
	})
	t := cubicRoot(a.lambda*a.Eta+2*normW, 6*sizeG)
	agreement := a.axis.SumOne(func(_ int, s collective.Span) (dot float64) {
		u, previous := a.u.At(s).Data, a.previous.At(s).Data
		for at, g := range a.rb.At(s).Data {
			next := g / t
			dot += (next - u[at]) * (u[at] - previous[at])
			previous[at], u[at] = u[at], next
		}
		return dot
	})
	a.u.Share()
	return sizeG / t / t, a.Momentum.Age == 0 || agreement < 0
}

// cubicRoot returns the positive root of t^3 - a t^2 - c. Newton's method falls to it from above.
func cubicRoot(a, c float64) float64 {
	t := a + math.Cbrt(c)
	for {
		next := t - (t-a-c/t/t)/(3-2*a/t)
		if !(next < t) {
			return t
		}
		t = next
	}
}

func (a *aapb) Finish(out *model.Output) error {
	if !a.At.Gradient.Known {
		a.At = a.evaluate()
	}
	if asked := a.params.GetEta(); a.Eta != asked {
		out.Warn("--eta %g was unstable, and was cut to %g", asked, a.Eta)
	}
	return a.finish(out, a.At, &a.Eta)
}
