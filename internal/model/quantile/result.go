package quantile

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	"github.com/blockstep/blockstep/internal/plain"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// The names of the arrays that Predict reads, or that label others.
const (
	coefArray     = "coef"
	levelNames    = "levels"
	termNames     = "terms"
	responseNames = "responses"
)

// Both limits keep the result's message well under a megabyte.
const (
	listedEffects = 1000
	listedName    = 100 // characters
)

// A report writes a fit into the result.
type report struct {
	*problem
	out     *model.Output
	details *pb.QuantileDetails
	// These label the indices of the arrays.
	levels, terms, responses []string
}

// newReport writes what every fit has. coef is coords in the data's units, at each level.
func (p *problem) newReport(out *model.Output, e evaluation, coords kernel.Mat, coef []float64) (*report, error) {
	r := &report{problem: p, out: out, details: &pb.QuantileDetails{DesignRank: int32(p.x.rank())}}
	if err := r.writeNames(); err != nil {
		return nil, err
	}
	if p.sensitive() {
		r.remeasure(&e, coef)
	}
	r.details.PinballLoss = p.pinballLoss(coords, coef)
	for c, at := range p.regressions {
		r.details.BaselineLoss += p.y.unit[at.response] * p.baseline[c] / (p.count() * float64(p.y.count))
	}
	if p.y.scaled {
		r.details.ResponseScales = p.y.unit
	}
	out.Result.Details = &pb.Result_Quantile{Quantile: r.details}
	out.Result.Objective = e.objective
	out.Result.Certificate = &pb.Certificate{
		Kind: pb.CertificateKind_CERTIFICATE_KIND_DUALITY_GAP, Value: e.gap,
		Absolute: max(0, e.objective-e.dual.bound), LowerBound: new(min(e.dual.bound, e.objective)),
		Description: "the objective minus the value of a feasible dual point, relative to the objective",
	}
	if p.spec.GetSaveDual() {
		out.Rows(model.Array{Name: "dual", RowNames: fit.RowNames, ColNames: levelNames},
			p.dualValues(e.dual), p.x.rows, len(r.levels), p.y.count)
	}
	r.writeByLevel(coefArray, coef)
	return r, r.warnOfData()
}

// remeasure evaluates the coefficients as they are written, and takes back a convergence that they do not have.
func (r *report) remeasure(e *evaluation, coef []float64) {
	e.losses = r.writtenLosses(coef)
	r.setGap(e)
	if r.out.Result.GetStopReason() == model.Converged && r.env.Tol() > 0 && !r.env.Met(e.gap) {
		r.out.Result.StopReason = model.Stalled
		r.out.Warn("float64 cannot hold the coefficients to this tolerance: subtract a typical value from columns " +
			"that lie far from 0, and replace nearly equal columns by their differences")
	}
}

func (r *report) writeNames() (err error) {
	var cols []string
	if r.env.Dataset.GetHasColNames() {
		_, cols, err = r.env.Names()
	}
	for _, tau := range r.spec.GetTaus() {
		r.levels = append(r.levels, strconv.FormatFloat(tau, 'g', 12, 64))
	}
	r.terms = append([]string{"intercept"}, cols...)
	for j := len(r.terms); j < r.x.terms(); j++ {
		r.terms = append(r.terms, fmt.Sprintf("x%d", j))
	}
	for g, target := range responsesOf(r.spec, r.env.Dataset) {
		r.responses = append(r.responses, cmp.Or(target.GetName(), fmt.Sprintf("y%d", g+1)))
	}
	r.out.Names(levelNames, r.levels)
	r.out.Names(termNames, r.terms)
	r.out.Names(responseNames, r.responses)
	return err
}

func (r *report) warnOfData() error {
	var dependent []int
	constant := r.x.constant()
	varying, rank, n := r.x.terms()-len(constant), r.x.rank(), r.axis.Len()
	switch {
	case freeGroups(r.spec) && rank == n && varying > 1:
		r.out.Warn("with %d coefficients for %d rows the fit passes through every row, and will predict poorly; of "+
			"all such fits it is the smallest, in standardised units: use --tune, or a --lambda-group above 0", varying, n)
	case rank < varying && (freeGroups(r.spec) || varying <= n):
		dependent = r.x.dependent()
	}
	if r.y.scaled && r.spec.ScaleResponses == nil {
		r.out.Warn("the responses' spreads differ more than %d times, so the objective divides each by its own; "+
			"--scale-responses=false keeps them as they are", unevenSpreads)
	}
	const unvarying = "predictors that are constant, or are so but for rounding, get the coefficient 0"
	collinear := fmt.Sprintf("some predictors are collinear (rank %d of %d), so other coefficients fit as well; "+
		"these get the smallest, in standardised units", rank-1, varying-1)
	return cmp.Or(r.out.WarnOfColumns(unvarying, constant), r.out.WarnOfColumns(collinear, dependent))
}

// outliers returns a response whose loss comes nearly all from a few values far from the fit, or -1.
func (r *report) outliers(losses []float64) int {
	const outlierLoss = 10 // spreads; intercepts alone lose under half of one without outliers
	byResponse := make([]float64, r.y.count)
	for c, at := range r.regressions {
		byResponse[at.response] += losses[c] / r.count()
	}
	if g := floats.MaxIdx(byResponse); byResponse[g] > outlierLoss*max(1, r.y.spread[g]/r.y.unit[g]) {
		return g
	}
	return -1
}

func shorten(name string) string { return plain.Clip(name, listedName) }

func (r *report) writeByLevel(name string, values []float64) {
	array := model.Array{Name: name, RowNames: levelNames, ColNames: termNames}
	r.out.Shared(array, values, len(r.levels), len(r.terms), len(r.responses))
}

// parts are a penalised fit's coefficients in the data's units.
type parts struct{ coef, lowRank, sparse, theta []float64 }

func (a *admm) parts() parts {
	p := parts{lowRank: a.inDataUnits(a.standardCoefficients(a.LowRank), false), theta: a.inDataUnits(a.Theta, true)}
	for _, at := range a.basis.levels {
		lower, upper := p.theta[at.lower*len(p.lowRank):], p.theta[at.upper*len(p.lowRank):]
		for k, shared := range p.lowRank {
			own := lower[k] + at.share*(upper[k]-lower[k])
			p.coef, p.sparse = append(p.coef, shared+own), append(p.sparse, own)
		}
	}
	return p
}

// addParts writes a penalised fit's two parts, and describes each.
func (r *report) addParts(it *iterate, p parts) {
	m, terms := r.y.count, r.x.terms()
	var phi []float64
	for l := range r.levels {
		phi = append(phi, r.basis.phi.Row(l)...)
	}
	r.out.Shared(model.Array{Name: "low_rank", RowNames: termNames, ColNames: responseNames}, p.lowRank, terms, m)
	r.writeByLevel("sparse", p.sparse)
	r.out.Shared(model.Array{Name: "theta", ColNames: termNames}, p.theta, r.basis.knots, terms, m)
	r.out.Shared(model.Array{Name: "basis", RowNames: levelNames}, phi, len(r.levels), r.basis.knots)

	rank := len(it.Singular)
	r.details.Rank, r.details.SingularValues = int32(rank), slices.Clone(it.Singular)
	floats.Scale(r.y.weight[0], r.details.SingularValues)
	if rank > 1 && rank == r.fullRank() {
		r.out.Warn("the low-rank part has full rank, so it may hold effects that belong to the sparse part: " +
			"the predictions stand, but to select effects raise --lambda-rank or use --low-rank=false")
	}
	effects := r.effects(r.groupNorms(it.Theta), p.sparse)
	r.details.EffectCount, r.details.Effects = int32(len(effects)), effects[:min(len(effects), listedEffects)]
}

// effects lists the groups that are not zero, largest first.
func (r *report) effects(norms kernel.Mat, sparse []float64) (effects []*pb.QuantileEffect) {
	for g := range r.responses {
		for j, norm := range norms.Row(g) {
			if norm == 0 {
				continue
			}
			effect := &pb.QuantileEffect{
				Term: int32(j), Response: int32(g), Norm: r.y.weight[g] * norm,
				PredictorName: shorten(r.terms[j]), ResponseName: shorten(r.responses[g]),
			}
			for l := range r.levels {
				effect.Mean += sparse[(l*len(r.terms)+j)*len(r.responses)+g] / float64(len(r.levels))
			}
			effects = append(effects, effect)
		}
	}
	slices.SortStableFunc(effects, func(a, b *pb.QuantileEffect) int { return cmp.Compare(b.GetNorm(), a.GetNorm()) })
	return effects
}

func (r *report) addSearch(s *search) {
	stated := func(lambda penalties) (rank, group float64) {
		if !r.spec.GetLowRank() {
			return 0, lambda.Group
		}
		return lambda.Rank, lambda.Group
	}
	r.details.LambdaRank, r.details.LambdaGroup = stated(s.Grid[s.Point])
	r.details.LambdaRankMax, r.details.LambdaGroupMax = stated(s.Largest)
	for k, scored := range s.Scores {
		point := &pb.QuantileGridPoint{
			Criterion: scored.Criterion, Rank: int32(scored.Rank), EffectCount: int32(scored.Effects),
			Iterations: int32(scored.Iterations), Gap: scored.Gap, Chosen: k == s.Point,
		}
		point.LambdaRank, point.LambdaGroup = stated(s.Grid[k])
		r.details.Grid = append(r.details.Grid, point)
	}
}
