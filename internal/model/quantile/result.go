package quantile

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/dense"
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

// newReport writes what every fit has, apart from its coefficients.
func (p *problem) newReport(out *model.Output, e evaluation) (*report, error) {
	r := &report{problem: p, out: out, details: &pb.QuantileDetails{DesignRank: int32(p.x.rank())}}
	if err := r.writeNames(); err != nil {
		return nil, err
	}
	for c, at := range p.regressions {
		unit := p.y.unit[at.response] / (p.count() * float64(p.y.count))
		r.details.PinballLoss += unit * e.losses[c]
		r.details.BaselineLoss += unit * p.baseline[c]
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
			p.dualValues(e.dual), p.axis.Len(), len(r.levels), p.y.count)
	}
	if !isOrdinary(p.spec) {
		r.warnOfOutliers(e.losses)
	}
	r.warnOfData()
	return r, nil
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
	for g, target := range r.env.Dataset.GetTargets() {
		r.responses = append(r.responses, cmp.Or(target.GetName(), fmt.Sprintf("y%d", g+1)))
	}
	r.out.Names(levelNames, r.levels)
	r.out.Names(termNames, r.terms)
	r.out.Names(responseNames, r.responses)
	return err
}

func (r *report) warnOfData() {
	const listed = 5
	var constant []string
	for j := 1; j < r.x.terms(); j++ {
		if r.x.gain[j] == 0 {
			constant = append(constant, strconv.Quote(shorten(r.terms[j])))
		}
	}
	varying, rank := r.x.terms()-len(constant), r.x.rank()
	if len(constant) > 0 {
		r.out.Warn("constant predictors get the coefficient 0, since the intercept stands for them: %s",
			plain.List(constant, listed))
	}
	switch unpenalised := freeGroups(r.spec); {
	case unpenalised && rank == r.axis.Len() && varying > 1:
		r.out.Warn("with %d coefficients for %d rows the fit passes through every row, and will predict poorly: "+
			"use --tune, or a --lambda-group above 0", varying, rank)
	case unpenalised && rank < varying:
		r.out.Warn("the predictors are collinear (rank %d of %d), so other coefficients fit as well: "+
			"these are the smallest, in standardised units", rank-1, varying-1)
	}
	if r.y.scaled && r.spec.ScaleResponses == nil {
		r.out.Warn("the responses' spreads differ more than %d times, so the objective divides each by its own; "+
			"--scale-responses=false keeps them as they are", unevenSpreads)
	}
}

// warnOfOutliers speaks up when a few values far from the fit make up nearly all
// the loss. They do not move the minimiser, but they flatter the gap and the criterion.
func (r *report) warnOfOutliers(losses []float64) {
	const outlierLoss = 10 // spreads; intercepts alone lose under half of one without outliers
	byResponse := make([]float64, r.y.count)
	for c, at := range r.regressions {
		byResponse[at.response] += losses[c] / r.count()
	}
	if g := floats.MaxIdx(byResponse); byResponse[g] > outlierLoss*max(1, r.y.spread[g]/r.y.unit[g]) {
		r.out.Warn("a few extreme values of %q make up most of the objective, so the gap and the criterion say "+
			"little about the other rows: clip those values, which leaves the best fit as it is while they stay "+
			"on their side of it", shorten(r.responses[g]))
	}
}

func shorten(name string) string { return plain.Clip(name, listedName) }

// standardCoefficients returns the smallest coefficients, by term, that have these coordinates.
func (p *problem) standardCoefficients(coords kernel.Mat) kernel.Mat {
	scaled := dense.Clone(coords)
	for row := range scaled.Rows {
		floats.Div(scaled.Row(row), p.x.singular)
	}
	return dense.Product(p.env.Kernel, scaled, p.x.vT)
}

// inDataUnits lays standardised coefficients out as knots x terms x responses.
// One part of a fit carries the responses' medians in its intercepts.
func (p *problem) inDataUnits(standard kernel.Mat, withMedians bool) []float64 {
	m, terms := p.y.count, p.x.terms()
	values := make([]float64, standard.Rows*terms)
	for row := range standard.Rows {
		g, from := row%m, standard.Row(row)
		to := values[row/m*terms*m+g:]
		to[0] = p.y.unit[g] * from[0]
		for j := 1; j < terms; j++ {
			if from[j] != 0 && p.x.gain[j] != 0 {
				to[j*m] = p.y.unit[g] * from[j] * p.x.gain[j]
				to[0] -= to[j*m] * p.x.mean[j]
			}
		}
		if withMedians {
			to[0] += p.y.median[g]
		}
	}
	return values
}

func (r *report) writeByLevel(name string, values []float64) {
	array := model.Array{Name: name, RowNames: levelNames, ColNames: termNames}
	r.out.Shared(array, values, len(r.levels), len(r.terms), len(r.responses))
}

// addParts writes a penalised fit's coefficients whole and in their two parts, and describes each part.
func (r *report) addParts(it *iterate) {
	m, terms := r.y.count, r.x.terms()
	lowRank, theta := r.inDataUnits(r.standardCoefficients(it.LowRank), false), r.inDataUnits(it.Theta, true)
	var coef, sparse, phi []float64
	for l, at := range r.basis.levels {
		lower, upper := theta[at.lower*len(lowRank):], theta[at.upper*len(lowRank):]
		for k, shared := range lowRank {
			own := lower[k] + at.share*(upper[k]-lower[k])
			coef, sparse = append(coef, shared+own), append(sparse, own)
		}
		phi = append(phi, r.basis.phi.Row(l)...)
	}
	r.writeByLevel(coefArray, coef)
	r.out.Shared(model.Array{Name: "low_rank", RowNames: termNames, ColNames: responseNames}, lowRank, terms, m)
	r.writeByLevel("sparse", sparse)
	r.out.Shared(model.Array{Name: "theta", ColNames: termNames}, theta, r.basis.knots, terms, m)
	r.out.Shared(model.Array{Name: "basis", RowNames: levelNames}, phi, len(r.levels), r.basis.knots)

	rank := len(it.Singular)
	r.details.Rank, r.details.SingularValues = int32(rank), slices.Clone(it.Singular)
	floats.Scale(r.y.weight[0], r.details.SingularValues)
	if rank > 1 && rank == r.fullRank() {
		r.out.Warn("the low-rank part has full rank, so it may hold effects that belong to the sparse part: " +
			"the predictions stand, but to select effects raise --lambda-rank or use --low-rank=false")
	}
	effects := r.effects(r.groupNorms(it.Theta), sparse)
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
