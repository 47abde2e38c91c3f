package quantile

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/numeric/dense"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	"github.com/blockstep/blockstep/internal/numeric/prox"
)

const (
	// firstDelta suits residuals whose mean size is 1.
	firstDelta = 3
	// kappaShare is kappa over the mean eigenvalue of Phi'Phi kron X'X, roughly.
	kappaShare = 0.2
	// freeShare of kappa is left on coordinates that have no penalty.
	freeShare = 1e-6
)

// An iterate is the ADMM's state, apart from the multipliers U of the rows.
//
// The splits are Z = Q S for the low-rank part, E_l = Y - Z - X Gam_l(H) with
// multipliers U_l, and Theta = H with multipliers W. H is solved for anew in each
// iteration, and E is needed only through Target, so neither is kept.
type iterate struct {
	// LowRank is S, with a row for each response, and Singular its singular values.
	LowRank  kernel.Mat `cbor:"low_rank"`
	Singular []float64  `cbor:"singular"`
	// Theta and W have a column for each term.
	Theta kernel.Mat `cbor:"theta"`
	W     kernel.Mat `cbor:"w"`
	// Target holds the moments of Y - E, and Moments those of U.
	Target  kernel.Mat `cbor:"target"`
	Moments kernel.Mat `cbor:"moments"`
	// Delta weighs the augmented terms.
	Delta float64 `cbor:"delta"`
}

func (it iterate) clone() iterate {
	it.Singular = slices.Clone(it.Singular)
	for _, a := range []*kernel.Mat{&it.LowRank, &it.Theta, &it.W, &it.Target, &it.Moments} {
		*a = dense.Clone(*a)
	}
	return it
}

// admm is the symmetric Gauss-Seidel ADMM. An iteration costs two products with
// Q and one sum over the workers; all else is on small matrices, at every worker.
type admm struct {
	*problem
	iterate
	// kappa weighs the split Theta = H against the data.
	kappa float64
	// kappas is that weight by coordinate. Where nothing is penalised the split
	// only slows H down, so it gets just enough weight to keep the system regular.
	kappas []float64
	// mass is Phi' 1.
	mass []float64
	// v is V, and inverse holds the reciprocal eigenvalues of the system for H.
	v, inverse kernel.Mat

	// Scratch, with a column for each coordinate or, in byTerm, for each term.
	d, anchor, h, rotated, coords, byTerm kernel.Mat
}

// newADMM starts with the intercepts at the medians, which are 0 here, and E at the residuals.
func newADMM(p *problem) *admm {
	a := &admm{problem: p, kappa: kappaShare * p.count() / float64(p.basis.knots), v: dense.Transposed(p.x.vT)}
	for _, m := range []*kernel.Mat{&a.Target, &a.Moments, &a.inverse, &a.d, &a.anchor, &a.h, &a.rotated, &a.coords} {
		*m = p.newCoords()
	}
	for _, m := range []*kernel.Mat{&a.Theta, &a.W, &a.byTerm} {
		*m = kernel.NewMat(p.width(), p.x.terms())
	}
	a.LowRank, a.Delta = kernel.NewMat(p.y.count, p.x.rank()), firstDelta
	a.mass = make([]float64, p.basis.knots)
	for _, at := range p.basis.levels {
		at.spread(1, a.mass)
	}
	a.kappas = slices.Repeat([]float64{a.kappa}, p.x.rank())
	for j, singular := range p.x.singular {
		if j == 0 || freeGroups(p.spec) {
			a.kappas[j] *= freeShare * min(1, singular*singular/float64(p.axis.Len()))
		}
		for row := range p.width() {
			a.inverse.Row(row)[j] = 1 / (p.basis.eigenvalues[row/p.y.count]*singular*singular + a.kappas[j])
		}
	}
	return a
}

func (a *admm) step(lambda penalties) error {
	// H is drawn to D = Y - E + U/delta, and to the anchor Theta + W/(delta kappa).
	floats.AddScaledTo(a.d.Data, a.Target.Data, 1/a.Delta, a.Moments.Data)
	floats.AddScaledTo(a.byTerm.Data, a.Theta.Data, 1/(a.Delta*a.kappa), a.W.Data)
	a.env.Kernel.Mul(a.anchor, a.byTerm, a.v)
	a.updateH()
	if !math.IsInf(lambda.Rank, 1) {
		if err := a.updateLowRank(lambda.Rank); err != nil {
			return err
		}
		a.updateH() // solving on both sides of S is what makes convergence provable
	}
	a.setCoords()
	a.updateTheta(lambda.Group)

	// Y - E is the fit plus the multipliers' change over delta.
	a.mixKnots(a.Target, a.basis.gram, a.coords)
	floats.AddScaled(a.Target.Data, -1/a.Delta, a.Moments.Data)
	a.updateDual(a.Moments, a.coords, slices.Repeat([]float64{a.Delta}, len(a.regressions)))
	floats.AddScaled(a.Target.Data, 1/a.Delta, a.Moments.Data)
	return nil
}

// updateH solves (Phi'Phi kron X'X + kappa I) H = B, which is diagonal in the two
// eigenbases. It leaves in h the part of H in X's row space; the rest equals the anchor's.
func (a *admm) updateH() {
	for row := range a.h.Rows {
		h, d, anchor := a.h.Row(row), a.d.Row(row), a.anchor.Row(row)
		s, mass := a.LowRank.Row(row%a.y.count), a.mass[row/a.y.count]
		for j, singular := range a.x.singular {
			h[j] = singular*(d[j]-mass*s[j]) + a.kappas[j]*anchor[j]
		}
	}
	a.mixKnots(a.rotated, a.basis.oT, a.h)
	floats.Mul(a.rotated.Data, a.inverse.Data)
	a.mixKnots(a.h, a.basis.o, a.rotated)
}

// updateLowRank sets S to the mean over levels of D - X Gam(H), with its singular values thresholded.
func (a *admm) updateLowRank(lambda float64) (err error) {
	m, levels := a.y.count, float64(len(a.basis.levels))
	clear(a.LowRank.Data)
	for row := range a.h.Rows {
		s, sparse := a.LowRank.Row(row%m), a.rotated.Row(row)
		floats.MulTo(sparse, a.h.Row(row), a.x.singular)
		floats.AddScaled(s, 1/levels, a.d.Row(row))
		floats.AddScaled(s, -a.mass[row/m]/levels, sparse)
		s[0] = 0 // the intercepts are free in Theta
	}
	a.Singular, err = prox.Nuclear(a.LowRank, lambda*a.count()/(a.Delta*levels))
	return err
}

// updateTheta thresholds the groups of H - W/(delta kappa), and updates W. It overwrites h.
func (a *admm) updateTheta(lambda float64) {
	weight, norms := a.Delta*a.kappa, make([]float64, a.x.terms()-1)
	// H is the anchor moved within X's row space.
	floats.Sub(a.h.Data, a.anchor.Data)
	a.env.Kernel.Mul(a.byTerm, a.h, a.x.vT)
	floats.Add(a.byTerm.Data, a.Theta.Data)
	copy(a.Theta.Data, a.byTerm.Data)
	for g := range a.y.count {
		prox.GroupColumns(a.groups(a.Theta, g), lambda*a.count()/weight, norms)
	}
	floats.SubTo(a.W.Data, a.Theta.Data, a.byTerm.Data)
	floats.Scale(weight, a.W.Data)
}

// setCoords sets coords to those of Z + X h.
func (a *admm) setCoords() {
	for row := range a.coords.Rows {
		floats.MulTo(a.coords.Row(row), a.h.Row(row), a.x.singular)
		floats.Add(a.coords.Row(row), a.LowRank.Row(row%a.y.count))
	}
}

// evaluate measures the fit S, Theta.
func (a *admm) evaluate(lambda penalties) evaluation {
	a.env.Kernel.Mul(a.h, a.Theta, a.v)
	a.setCoords()
	losses, slackness := a.losses(a.coords)
	penalty, effects := 0.0, 0
	for _, value := range a.Singular {
		penalty += lambda.Rank * value
	}
	for _, norm := range a.groupNorms(a.Theta).Data {
		if norm > 0 {
			penalty += lambda.Group * norm
			effects++
		}
	}
	e := a.certify(losses, penalty, a.Moments, lambda)
	e.slackness, e.effects = a.weigh(slackness), effects
	return e
}
