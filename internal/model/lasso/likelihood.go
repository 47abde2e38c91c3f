package lasso

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/glm"
	"github.com/blockstep/blockstep/internal/numeric/dense"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	"github.com/blockstep/blockstep/internal/numeric/prox"
)

// likelihood is the method for a glm.Loss: proximal Newton. A step minimises the loss's
// quadratic model as the lasso would, and then searches along that way until the objective falls.
type likelihood struct {
	*solver
	at *fitted
	newtonState
	// nullHeldOut is the held-out deviance of the best fit without columns.
	nullHeldOut float64
}

// newtonState is what one iteration leaves for the next, besides the solver's state.
type newtonState struct {
	// Misfit and Noise belong to the iterate. Noise is the root mean square of its residual.
	Misfit glm.Misfit `cbor:"misfit"`
	Noise  float64    `cbor:"noise"`
	// Anchor is where a tall design's Hessian was taken, and AnchorUses counts the steps that have used it.
	Anchor     sparse  `cbor:"anchor"`
	AnchorMSE  float64 `cbor:"anchor_mse"`
	AnchorUses int     `cbor:"anchor_uses"`
	// Shift is the intercepts' step, after which the iterate's correlations hold.
	Shift []float64 `cbor:"shift"`
	// Before is the balanced iterate at which a tall design started on the last penalty.
	Before iterate `cbor:"before"`
	// Proof is what the steps at this penalty have shown.
	Proof proof `cbor:"proof"`
	// Folds has what each fold found on its own rows.
	Folds []heldOut `cbor:"folds"`
}

type proof struct {
	// Bound is below the optimum. It comes from an exact step.
	Bound model.Measure `cbor:"bound"`
	// Gain is how far the last step lowered the objective.
	Gain model.Measure `cbor:"gain"`
	// Separable is set once there is seen to be no optimum. Diverging lists the columns that lead away.
	Separable bool  `cbor:"separable"`
	Diverging []int `cbor:"diverging"`
}

func newLikelihood(s *solver) *likelihood {
	return &likelihood{solver: s, at: newFitted(s.problem, s.design)}
}

func (n *likelihood) state(s *model.State) { model.Shared(s, "likelihood.state", &n.newtonState) }

func (n *likelihood) train() {
	m := n.moments
	if n.LeastNorm && n.canFactor {
		n.dropDependent()
	}
	n.at.train(n.Fold, m)
	m.nullMSE = 2 * n.at.evaluate(n.fitIntercepts(sparse{}))
	n.nullHeldOut = 2 * n.at.heldOutLoss
	sums := n.at.sum(2, func(lo, hi int, part []float64) {
		for i := lo; i < hi; i++ {
			part[0] += n.at.variance(0, i)
			part[1] += n.at.shares[i] * n.loss.Saturated(n.at.Y[i])
		}
	})
	m.stiffness, m.saturated, m.negligible = sums[0], sums[1], exactFit*sums[0]*n.typical
}

// fitIntercepts adds the best intercepts to coefficients that have none.
func (n *likelihood) fitIntercepts(slopes sparse) sparse {
	if !n.GetIntercept() {
		return slopes
	}
	// They start where they would be if all rows had the mean linear predictor.
	means, centre := make([]float64, n.predictors), 0.0
	for i, y := range n.response {
		share := n.trainWeight(n.Fold, i) / n.moments.weight
		if n.predictors == 1 {
			means[0] += share * y
		} else {
			means[int(y)] += share
		}
		if n.offsets != nil {
			centre += share * n.offsets[i]
		}
	}
	var coef sparse
	var places []int
	for c, own := range n.byPredictor(slopes) {
		start := prox.Clip(n.loss.Link(means[c]), -glm.LargestEta, glm.LargestEta)
		places = append(places, len(coef.Cols))
		coef.add(n.variable(c, interceptColumn), start-centre-(n.moments.y.mean-n.moments.offset(own)))
		for k, j := range own.Cols {
			coef.add(n.variable(c, int(j)), own.Values[k])
		}
	}
	o := n.objective(n.moments, 0, coef.Cols)
	for range 2 * glm.LargestEta { // a step may lower an exponential's argument by no more than 1
		loss, goal := n.at.evaluate(coef), slices.Clone(coef.Values)
		chiSquare := n.at.shiftIntercepts()
		for c, place := range places {
			goal[place] += n.at.shift[c]
		}
		n.search(o, coef, goal)
		if !(chiSquare > roundoff*loss && n.at.evaluate(coef) < loss) {
			break
		}
	}
	return coef
}

func (n *likelihood) opening(origin sparse) (start iterate, optimal bool) {
	coef := n.fitIntercepts(origin)
	n.at.evaluate(coef)
	// A list of every class's every column would be the job's largest. So, where the strongest
	// alone decide the path, the floor comes down from what no correlation can exceed.
	highest := math.Sqrt(n.at.squaredResidual) * n.moments.widest
	floors := []float64{highest / 8, highest / 64, 0}
	if n.GetL1Ratio() < 1 && !n.GetStandardize() {
		floors = []float64{0}
	}
	for _, floor := range floors {
		n.scan(coef, floor)
		start = n.Iterate
		noise := 4 * roundoff * (n.Noise + n.moments.stiffness*n.predictorSize(start.Coef))
		for k, p := range n.objective(n.moments, 0, start.Coef.Cols).penalties {
			if _, j := n.place(start.Coef.Cols[k]); j != interceptColumn {
				about := &n.moments.cols[j]
				if math.Abs(p.Violation(start.Coef.Values[k], start.Corr[k])) > max(noise*about.size(), floor*about.scale) {
					return start, false
				}
			}
		}
	}
	return start, true
}

func (n *likelihood) begin(coef sparse) {
	n.Proof, n.Factored, n.AnchorUses = proof{}, false, 0
	switch {
	case len(n.Path) == 0, n.lambda() == 0 && n.Stage == foldPaths: // all rows may have had no optimum
		coef = n.fitIntercepts(n.origin())
	default: // a column may be constant in this fold
		coef.Values = slices.Clone(coef.Values)
		for k, p := range n.objective(n.moments, 0, coef.Cols).penalties {
			coef.Values[k] = prox.Clip(coef.Values[k], p.Lo, p.Hi)
		}
	}
	n.scan(coef, n.floor())
}

// scan makes coef the iterate.
func (n *likelihood) scan(coef sparse, floor float64) {
	loss := n.at.evaluate(coef)
	n.at.balance()
	n.Iterate = n.design.correlate(n.at, coef.nonzero(), floor)
	n.Iterate.MSE, n.Iterate.HeldOutMSE = 2*loss, 2*n.at.heldOutLoss
	n.Misfit, n.Noise, n.Shift = n.at.misfit, math.Sqrt(n.at.squaredResidual), slices.Clone(n.at.shift)
}

func (n *likelihood) step() (c certificate, done bool) {
	last := n.lastStride()
	c, tol := n.conclude(), n.tol()
	if n.Proof.Separable || c.Value <= tol && !c.NoBound {
		return n.polish(c), true
	}
	if n.Stage != finalFit && n.Index >= 2 { // the first fits are small, and set the line that the next follow
		tol = max(tol, n.GetPathTol())
	}
	if n.Factored {
		n.exactStep()
	} else {
		n.newtonStep(c, tol, last)
	}
	c = n.conclude()
	n.Monitor.observe(c)
	if n.Proof.Separable || c.Value <= tol && !c.NoBound && !n.fellShort(c) {
		return n.polish(c), true
	}
	// Without a penalty only an exact step gives a bound.
	finished := c.NoBound && n.settled()
	if !n.Factored && n.canFactor && (finished || n.Steps >= crawlAfter || n.Monitor.stalled(stallAfter)) {
		n.Factored, n.Monitor = true, newMonitor()
		return c, false
	}
	return c, finished && !n.Factored
}

// polish gives the last fit a step that the tolerance does not ask for, where that is cheap. It doubles the digits.
func (n *likelihood) polish(c certificate) certificate {
	const finer, fewEntries = 1e-4, 1 << 20
	_, cheap := n.design.(*tall)
	cheap = cheap || int64(n.predictors)*n.env.Dataset.GetSummary().GetEntries() <= fewEntries
	if !cheap || n.Stage != finalFit || n.Factored || n.lambda() == 0 || c.Value <= finer*n.tol() {
		return c
	}
	before, misfit, noise := n.Iterate, n.Misfit, n.Noise
	n.newtonStep(c, finer*c.Value, nil)
	if after := n.conclude(); after.Value < c.Value {
		return after
	}
	n.Iterate, n.Misfit, n.Noise = before, misfit, noise
	return c
}

// newtonStep improves the iterate, whose certificate is c, on a working set.
func (n *likelihood) newtonStep(c certificate, tol float64, last *stride) {
	set, complete := n.workingSet(&n.listed)
	o := n.setObjective(&n.listed, n.moments, n.lambda(), set.Coef.Cols)
	// What a secant model costs the objective goes with the square of the stride's curvature.
	secant := last.shorterThan(math.Sqrt(n.slight()) * c.Objective)
	if last != nil && !secant {
		// The model is better taken where the path is heading, if that is an improvement.
		ahead := sparse{set.Coef.Cols, last.earlier.at(set.Coef.Cols)}
		for k, b := range set.Coef.Values {
			lo, hi := o.penalties[k].Piece(b)
			ahead.Values[k] = prox.Clip(2*b-ahead.Values[k], lo, hi)
		}
		if o.value(ahead.Values, 2*n.at.evaluate(ahead)) < c.Objective {
			set.Coef = ahead
		}
	}
	from := sparse{set.Coef.Cols, slices.Clone(set.Coef.Values)}
	n.needHessian(from, last)
	set.MSE = 2 * n.at.evaluate(from)
	var loss quadratic
	var curvature []float64
	if t, isTall := n.design.(*tall); isTall && secant {
		set.Coef.Values = last.now.Coef.at(from.Cols)
		loss, curvature = t.secantModel(last.before, last.now, from.Cols)
	} else {
		loss, curvature = n.design.model(n.at, from.Cols)
	}
	for k := range curvature {
		o.curvature[k] = max(curvature[k], o.curvature[k]/largestValue, math.SmallestNonzeroFloat64)
		o.norm[k] = math.Sqrt(o.curvature[k])
	}

	d := &n.descent
	d.reset(n.env, o, loss, set, 0.5*tol)
	d.certify = n.modelCertificate(o, max(c.Objective, n.moments.negligible))
	if tol > n.tol() {
		// A loose gap would allow any fit where the columns explain little, so it counts against the penalty alone.
		d.tol = max(n.tol(), min(tol*o.value(from.Values, 0)/c.Objective, c.Value/4))
		d.worthChecking = n.tol() * c.Objective
	}
	switch {
	case n.lambda() == 0:
		loss.correlations(d.corr)
		d.tol = 1e-4 * d.certify(d.coef, d.corr, 0).Value
	case !complete || c.Value > 50*max(tol, defaultGap):
		// More columns will join or the model will change, so its last digits would be wasted.
		d.tol, d.worthChecking = max(d.tol, c.Value/50), math.Inf(1)
	}
	if loss.factorable() {
		d.tol /= 1000 // beside the Gram matrix's cost they are free
	}
	d.run()
	n.take(o, from, d.coef)
}

// needHessian has a tall design sum it. That costs many passes, so the first steps
// of some penalties in a row share one, while the deviance hardly changes.
// One that would hardly be shared is summed for the working set alone, if that is small.
func (n *likelihood) needHessian(coef sparse, last *stride) {
	const mostSharing, mostChange = 12, 0.02
	t, isTall := n.design.(*tall)
	if !isTall {
		return
	}
	if last == nil || n.AnchorUses == 0 || n.AnchorUses == mostSharing || n.Iterate.MSE < (1-mostChange)*n.AnchorMSE {
		n.Anchor, n.AnchorMSE, n.AnchorUses, t.hessian = coef.nonzero(), n.Iterate.MSE, 0, kernel.Mat{}
		fleeting := last == nil || n.Iterate.MSE < (1-mostChange/4)*last.before.MSE
		if size := len(coef.Cols); fleeting && size > 0 && 2*size <= n.cols && n.predictors == 1 && !n.env.Rows.Sparse() {
			n.at.evaluate(coef)
			t.sumHessianOf(n.at, coef.Cols)
			return
		}
	}
	n.AnchorUses++
	if t.hessian.Rows == 0 {
		n.at.evaluate(n.Anchor)
		t.sumHessian(n.at)
	}
}

// modelCertificate returns a function that estimates, from the model's correlations, what the certificate will be.
func (n *likelihood) modelCertificate(o *objective, unit float64) func(coef, corr []float64, mse float64) certificate {
	misfit := glm.Misfit{Pearson: n.at.misfit.Pearson, Outlying: n.at.misfit.Outlying}
	return func(coef, corr []float64, mse float64) certificate {
		gap := 0.0
		for k, b := range coef {
			o.rounded[k] = corr[k]
			if p := &o.penalties[k]; p.L1 == 0 && p.L2 == 0 {
				violation := p.Violation(b, corr[k])
				gap, o.rounded[k] = gap+violation*violation/o.curvature[k], 0
			}
		}
		if o.penalised {
			gap += glm.DualityGap(o.penalties, coef, o.rounded, misfit.Gap)
		}
		return certificate{Objective: o.value(coef, mse), Value: gap / unit}
	}
}

// take moves the iterate from the fitted coefficients towards a goal.
func (n *likelihood) take(o *objective, coef sparse, goal []float64) {
	step := sparse{coef.Cols, floats.SubTo(make([]float64, len(goal)), goal, coef.Values)}
	var far, near float64
	if n.lambda() == 0 {
		far, near = n.at.reach(step)
	}
	n.Proof.Gain = model.Known(n.search(o, coef, goal))
	// Newton's method closes in on an optimum with ever smaller steps. Where there is none, it keeps
	// moving some rows by 1 or more, though they have almost no loss left.
	if n.settled() && far > near {
		n.Proof.Separable, n.Proof.Diverging = true, n.leadingColumns(step)
	}
	n.scan(coef, n.floor())
}

// search moves the fitted coefficients, in place, to a goal or to a point on the way
// that is no worse than they are. It returns how far the objective fell.
func (n *likelihood) search(o *objective, coef sparse, goal []float64) (gain float64) {
	from, before := slices.Clone(coef.Values), o.value(coef.Values, 2*n.at.meanLoss)
	slack := roundoff * (4*before + n.predictorSize(coef)*math.Sqrt(n.at.squaredResidual))
	copy(coef.Values, goal)
	// Where the loss is flat the goal can be off by many powers of ten, so the cuts grow.
	for length, cut := 1.0, 0.5; length > 1/largestValue && dense.AllFinite(goal); cut = max(0.1, 0.8*cut) {
		n.env.Group.Poll()
		if after := o.value(coef.Values, 2*n.at.evaluate(coef)); after <= before+slack {
			return max(0, before-after)
		}
		length *= cut
		for k, b := range from {
			coef.Values[k] = b + length*(goal[k]-b)
		}
	}
	copy(coef.Values, from)
	return 0
}

// settled reports whether the last step gained next to nothing.
func (n *likelihood) settled() bool {
	const nothing = 1e-10
	return n.Proof.Gain.Known && n.Proof.Gain.Value <= nothing*n.typical*min(n.moments.nullMSE, 1+n.Iterate.MSE)
}

// leadingColumns lists those that a step moves most.
func (n *likelihood) leadingColumns(step sparse) (cols []int) {
	moves := make([]float64, n.cols)
	for k, v := range step.Cols {
		if _, j := n.place(v); j != interceptColumn {
			moves[j] = max(moves[j], math.Abs(step.Values[k])*n.moments.cols[j].spread)
		}
	}
	least := slices.Max(moves) / 1000
	for j, move := range moves {
		if move > least {
			cols = append(cols, j)
		}
	}
	return cols
}

// predictorSize is what the linear predictors' rounding errors are in proportion to.
func (n *likelihood) predictorSize(coef sparse) float64 {
	size := 1 + n.largestOffset
	for k, b := range coef.Values {
		if _, j := n.place(coef.Cols[k]); j != interceptColumn {
			b *= n.moments.cols[j].size()
		}
		size += math.Abs(b)
	}
	return size
}

// conclude certifies the iterate, allowing for the rounding of its correlations and of its objective.
func (n *likelihood) conclude() certificate {
	now := n.Iterate
	o := n.setObjective(&n.listed, n.moments, n.lambda(), now.Coef.Cols)
	objective, gap, shifted := o.value(now.Coef.Values, now.MSE), math.Inf(1), 0.0
	for k, b := range now.Coef.Values {
		if _, j := n.place(now.Coef.Cols[k]); j != interceptColumn {
			worse := now.Corr[k]
			if p := &o.penalties[k]; p.L1 == 0 {
				worse = p.Violation(b, worse)
			}
			o.rounded[k] = now.Corr[k] + math.Copysign(roundoff*n.Noise*n.moments.cols[j].size(), worse)
			shifted += math.Abs(b * n.shifts[j])
		} else {
			o.rounded[k] = 0
		}
	}
	if o.penalised {
		gap = glm.DualityGap(o.penalties, now.Coef.Values, o.rounded, n.Misfit.Gap)
	}
	if n.Proof.Bound.Known {
		gap = min(gap, max(0, objective-n.Proof.Bound.Value))
	}
	missed := roundoff / 4 * shifted // by the intercept, as it is written
	c := o.newCertificate(objective, gap+roundoff*n.Noise*n.predictorSize(now.Coef)+missed*missed*n.moments.stiffness)
	if !n.Proof.Separable && (o.penalised || n.Proof.Bound.Known || c.Value <= n.tol()) {
		return c
	}
	if n.Proof.Gain.Known {
		c = o.newCertificate(objective, n.Proof.Gain.Value)
	}
	c.NoBound = true
	return c
}

func (n *likelihood) leave() {
	if n.Stage == foldPaths {
		if n.Index == 0 {
			n.Folds = append(n.Folds, heldOut{Trivial: n.nullHeldOut})
		}
		fold := &n.Folds[n.Fold]
		fold.Penalties = append(fold.Penalties, n.tally(n.Fold))
	}
	n.Proof = proof{}
}
