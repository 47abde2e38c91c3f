package quantile

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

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

func (it *iterate) clone() iterate {
	return iterate{
		LowRank: cloned(it.LowRank), Singular: slices.Clone(it.Singular), Theta: cloned(it.Theta), W: cloned(it.W),
		Target: cloned(it.Target), Moments: cloned(it.Moments), Delta: it.Delta,
	}
}

// admm is the symmetric Gauss-Seidel ADMM. An iteration costs two products with
// Q and one sum over the workers; all else is on small matrices, at every worker.
type admm struct {
	*problem
	// kappa weighs the split Theta = H against the data.
	kappa float64
	// kappas is that weight by coordinate. Where nothing is penalised the split
	// only slows H down, so it gets just enough weight to keep the system regular.
	kappas []float64
	// mass is Phi' 1.
	mass []float64
	// toCoords and fromAxes are the transposes of x.directions and knotAxes.
	toCoords, fromAxes kernel.Mat
	// inverse holds the reciprocal eigenvalues of the system for H.
	inverse kernel.Mat

	// Scratch, with a column for each coordinate: see step.
	data, anchor, h, rotated, coords kernel.Mat
	// Scratch, with a column for each term.
	v             kernel.Mat
	norms, deltas []float64
}

func newADMM(p *problem) *admm {
	a := &admm{
		problem: p, kappa: kappaShare * p.count() / float64(p.basis.knots), mass: make([]float64, p.basis.knots),
		toCoords: transposed(p.x.directions), fromAxes: transposed(p.knotAxes),
		data: p.newCoords(), anchor: p.newCoords(), h: p.newCoords(), rotated: p.newCoords(), coords: p.newCoords(),
		v: kernel.NewMat(p.width(), p.x.terms()), norms: make([]float64, p.x.terms()-1), deltas: make([]float64, len(p.curves)),
	}
	for _, at := range p.basis.levels {
		at.spread(1, a.mass)
	}
	a.kappas = slices.Repeat([]float64{a.kappa}, p.x.rank())
	for j := range a.kappas {
		if j == 0 || freeGroups(p.spec) {
			a.kappas[j] *= freeShare
		}
	}
	a.inverse = p.newCoords()
	for row := range p.width() {
		for j, singular := range p.x.singular {
			a.inverse.Row(row)[j] = 1 / (p.knotValues[row/p.y.count]*singular*singular + a.kappas[j])
		}
	}
	return a
}

// start puts the intercepts at the medians, which are 0 here, and E at the residuals.
func (a *admm) start() iterate {
	return iterate{
		LowRank: kernel.NewMat(a.y.count, a.x.rank()),
		Theta:   kernel.NewMat(a.width(), a.x.terms()), W: kernel.NewMat(a.width(), a.x.terms()),
		Target: a.newCoords(), Moments: a.newCoords(), Delta: firstDelta,
	}
}

func (a *admm) step(it *iterate, lambda penalties) error {
	// H is drawn to the data Y - E + U/delta, and to the anchor Theta + W/(delta kappa).
	floats.AddScaledTo(a.data.Data, it.Target.Data, 1/it.Delta, it.Moments.Data)
	floats.AddScaledTo(a.v.Data, it.Theta.Data, 1/(it.Delta*a.kappa), it.W.Data)
	a.env.Kernel.Mul(a.anchor, a.v, a.toCoords)
	a.solveH(it)
	if !math.IsInf(lambda.Rank, 1) {
		if err := a.shrinkLowRank(it, lambda.Rank); err != nil {
			return err
		}
		a.solveH(it) // solving on both sides of S is what makes convergence provable
	}
	a.addLowRank(it, a.coords, a.h)
	a.shrinkGroups(it, lambda.Group)

	// Y - E is the fit plus the multipliers' change over delta.
	knots := a.basis.knots
	a.env.Kernel.Mul(byKnot(it.Target, knots), a.knotGram, byKnot(a.coords, knots))
	floats.AddScaled(it.Target.Data, -1/it.Delta, it.Moments.Data)
	for c := range a.deltas {
		a.deltas[c] = it.Delta
	}
	a.ascend(a.coords, a.deltas, it.Moments)
	floats.AddScaled(it.Target.Data, 1/it.Delta, it.Moments.Data)
	return nil
}

// solveH solves (Phi'Phi kron X'X + kappa I) H = B, which is diagonal in the two
// eigenbases. It leaves in h the part of H in X's row space; the rest equals the anchor's.
func (a *admm) solveH(it *iterate) {
	knots, m, singular := a.basis.knots, a.y.count, a.x.singular
	for row := range a.h.Rows {
		h, data, anchor, s, mass := a.h.Row(row), a.data.Row(row), a.anchor.Row(row), it.LowRank.Row(row%m), a.mass[row/m]
		for j := range h {
			h[j] = singular[j]*(data[j]-mass*s[j]) + a.kappas[j]*anchor[j]
		}
	}
	a.env.Kernel.Mul(byKnot(a.rotated, knots), a.knotAxes, byKnot(a.h, knots))
	floats.Mul(a.rotated.Data, a.inverse.Data)
	a.env.Kernel.Mul(byKnot(a.h, knots), a.fromAxes, byKnot(a.rotated, knots))
}

// shrinkLowRank sets S to the thresholded mean, over levels, of what H leaves of the data.
func (a *admm) shrinkLowRank(it *iterate, lambda float64) (err error) {
	m, levels := a.y.count, float64(len(a.basis.levels))
	clear(it.LowRank.Data)
	for row := range a.h.Rows {
		s, sparse := it.LowRank.Row(row%m), a.rotated.Row(row)
		floats.MulTo(sparse, a.h.Row(row), a.x.singular)
		floats.AddScaled(s, 1/levels, a.data.Row(row))
		floats.AddScaled(s, -a.mass[row/m]/levels, sparse)
		s[0] = 0 // the intercepts are free in Theta
	}
	it.Singular, err = prox.Nuclear(it.LowRank, lambda*a.count()/(it.Delta*levels))
	return err
}

// shrinkGroups updates Theta and W. It overwrites h.
func (a *admm) shrinkGroups(it *iterate, lambda float64) {
	weight := it.Delta * a.kappa
	// v = H - W/weight, where H is the anchor moved within X's row space.
	floats.Sub(a.h.Data, a.anchor.Data)
	a.env.Kernel.Mul(a.v, a.h, a.x.directions)
	floats.Add(a.v.Data, it.Theta.Data)
	copy(it.Theta.Data, a.v.Data)
	for g := range a.y.count {
		prox.GroupColumns(a.groups(it.Theta, g), lambda*a.count()/weight, a.norms)
	}
	floats.SubTo(it.W.Data, it.Theta.Data, a.v.Data)
	floats.Scale(weight, it.W.Data)
}

// addLowRank sets coords to those of S plus a sparse part that is given along X's directions.
func (a *admm) addLowRank(it *iterate, coords, sparse kernel.Mat) {
	for row := range coords.Rows {
		floats.MulTo(coords.Row(row), sparse.Row(row), a.x.singular)
		floats.Add(coords.Row(row), it.LowRank.Row(row%a.y.count))
	}
}

// A review measures the fit S, Theta of an iterate.
type review struct {
	losses         []float64
	objective, gap float64
	// unmatched is the part of the gap that comes from the primal residual.
	unmatched float64
	effects   int
	proof     proof
}

func (a *admm) review(it *iterate, lambda penalties) (review, error) {
	a.env.Kernel.Mul(a.h, it.Theta, a.toCoords)
	a.addLowRank(it, a.coords, a.h)
	losses, unmatched := a.losses(a.coords)
	r := review{losses: losses, unmatched: a.weigh(unmatched)}
	penalty := 0.0
	for _, value := range it.Singular {
		penalty += lambda.Rank * value
	}
	for _, norm := range a.groupNorms(it.Theta).Data {
		if penalty += lambda.Group * norm; norm > 0 {
			r.effects++
		}
	}
	r.objective = a.weigh(r.losses) + a.y.weight[0]*penalty
	var err error
	r.proof, err = a.prove(it.Moments, lambda)
	r.gap = a.relativeGap(r.objective, r.proof.bound)
	return r, err
}
