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

// names label the indices of the arrays.
type names struct{ levels, terms, responses []string }

func (p *problem) names() (names, error) {
	found := names{terms: []string{"intercept"}}
	for _, tau := range p.spec.GetTaus() {
		found.levels = append(found.levels, strconv.FormatFloat(tau, 'g', 12, 64))
	}
	if p.env.Dataset.GetHasColNames() {
		_, cols, err := p.env.Names()
		if err != nil {
			return names{}, err
		}
		found.terms = append(found.terms, cols...)
	}
	for j := len(found.terms); j < p.x.terms(); j++ {
		found.terms = append(found.terms, fmt.Sprintf("x%d", j))
	}
	for g, target := range p.env.Dataset.GetTargets() {
		found.responses = append(found.responses, cmp.Or(target.GetName(), fmt.Sprintf("y%d", g+1)))
	}
	return found, nil
}

// report writes what every fit has, apart from its coefficients.
func (p *problem) report(out *model.Output, names names, r review) *pb.QuantileDetails {
	details := &pb.QuantileDetails{DesignRank: int32(p.x.rank())}
	for c, at := range p.curves {
		unit := p.y.unit[at.response] / (p.count() * float64(p.y.count))
		details.PinballLoss += unit * r.losses[c]
		details.BaselineLoss += unit * p.baseline[c]
	}
	if p.y.scaled {
		details.ResponseScales = p.y.unit
	}
	out.Result.Details = &pb.Result_Quantile{Quantile: details}
	out.Result.Objective = r.objective
	out.Result.Certificate = &pb.Certificate{
		Kind: pb.CertificateKind_CERTIFICATE_KIND_DUALITY_GAP, Value: r.gap,
		Absolute: max(0, r.objective-r.proof.bound), LowerBound: new(min(r.proof.bound, r.objective)),
		Description: "the objective minus the value of a feasible dual point, relative to the objective",
	}
	out.Names(levelNames, names.levels)
	out.Names(termNames, names.terms)
	out.Names(responseNames, names.responses)
	if p.spec.GetSaveDual() {
		out.Rows(model.Array{Name: "dual", RowNames: fit.RowNames, ColNames: levelNames},
			p.provenDual(r.proof), p.axis.Len(), len(names.levels), p.y.count)
	}
	p.warnOfData(out, names)
	return details
}

func (p *problem) warnOfData(out *model.Output, names names) {
	const listed = 5
	var constant []string
	for j := 1; j < p.x.terms(); j++ {
		if p.x.gain[j] == 0 {
			constant = append(constant, strconv.Quote(shorten(names.terms[j])))
		}
	}
	varying := p.x.terms() - len(constant)
	if len(constant) > 0 {
		out.Warn("constant predictors get the coefficient 0, since the intercept stands for them: %s", plain.List(constant, listed))
	}
	switch unpenalised := freeGroups(p.spec); {
	case unpenalised && p.x.rank() == p.axis.Len() && varying > 1:
		out.Warn("with %d coefficients for %d rows the fit passes through every row, and will predict poorly: use --tune, or a --lambda-group above 0", varying, p.axis.Len())
	case unpenalised && p.x.rank() < varying:
		out.Warn("the predictors are collinear (rank %d of %d), so other coefficients fit as well: these are the smallest, in standardised units", p.x.rank()-1, varying-1)
	}
	if p.y.scaled && p.spec.ScaleResponses == nil {
		out.Warn("the responses' spreads differ more than %d times, so the objective divides each by its own; --scale-responses=false keeps them as they are", unevenSpreads)
	}
}

func shorten(name string) string { return plain.Clip(name, listedName) }

// standardCoefficients returns the smallest coefficients, by term, that have these coordinates.
func (p *problem) standardCoefficients(coords kernel.Mat) kernel.Mat {
	along := cloned(coords)
	for row := range along.Rows {
		floats.Div(along.Row(row), p.x.singular)
	}
	byTerm := kernel.NewMat(coords.Rows, p.x.terms())
	p.env.Kernel.Mul(byTerm, along, p.x.directions)
	return byTerm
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

func (p *problem) writeByLevel(out *model.Output, name string, values []float64) {
	out.Shared(model.Array{Name: name, RowNames: levelNames, ColNames: termNames}, values, len(p.basis.levels), p.x.terms(), p.y.count)
}

// reportParts writes the coefficients whole and in their two parts, and describes each part.
func (s *penalised) reportParts(out *model.Output, names names, details *pb.QuantileDetails) {
	m, terms, phi := s.y.count, s.x.terms(), s.basis.matrix()
	lowRank := s.inDataUnits(s.standardCoefficients(s.now.LowRank), false)
	theta := s.inDataUnits(s.now.Theta, true)
	var coef, sparse, weights []float64
	for l, at := range s.basis.levels {
		lower, upper := theta[at.lower*len(lowRank):], theta[at.upper*len(lowRank):]
		for k, shared := range lowRank {
			own := lower[k] + at.share*(upper[k]-lower[k])
			coef, sparse = append(coef, shared+own), append(sparse, own)
		}
		weights = append(weights, phi.Row(l)...)
	}
	s.writeByLevel(out, coefArray, coef)
	out.Shared(model.Array{Name: "low_rank", RowNames: termNames, ColNames: responseNames}, lowRank, terms, m)
	s.writeByLevel(out, "sparse", sparse)
	out.Shared(model.Array{Name: "theta", ColNames: termNames}, theta, s.basis.knots, terms, m)
	out.Shared(model.Array{Name: "basis", RowNames: levelNames}, weights, phi.Rows, phi.Cols)

	details.Rank = int32(len(s.now.Singular))
	for _, value := range s.now.Singular {
		details.SingularValues = append(details.SingularValues, s.y.weight[0]*value)
	}
	if details.GetRank() > 1 && len(s.now.Singular) == s.fullRank() {
		out.Warn("the low-rank part has full rank, so it may hold effects that belong to the sparse part: " +
			"the predictions stand, but to select effects raise --lambda-rank or use --low-rank=false")
	}
	effects := s.effects(names, sparse)
	details.EffectCount, details.Effects = int32(len(effects)), effects[:min(len(effects), listedEffects)]
}

// effects lists the groups that are not zero, largest first.
func (s *penalised) effects(names names, sparse []float64) []*pb.QuantileEffect {
	m, terms, levels := s.y.count, s.x.terms(), len(s.basis.levels)
	var effects []*pb.QuantileEffect
	norms := s.groupNorms(s.now.Theta)
	for g := range m {
		for j, norm := range norms.Row(g) {
			if norm == 0 {
				continue
			}
			effect := &pb.QuantileEffect{
				Term: int32(j), Response: int32(g), Norm: s.y.weight[g] * norm,
				PredictorName: shorten(names.terms[j]), ResponseName: shorten(names.responses[g]),
			}
			for l := range levels {
				effect.Mean += sparse[(l*terms+j)*m+g] / float64(levels)
			}
			effects = append(effects, effect)
		}
	}
	slices.SortStableFunc(effects, func(a, b *pb.QuantileEffect) int { return cmp.Compare(b.GetNorm(), a.GetNorm()) })
	return effects
}

// warnOfWildValues speaks up when a few values far from the fit make up nearly all
// the loss. They do not move the minimiser, but they flatter the gap and the criterion.
func (s *penalised) warnOfWildValues(out *model.Output, names names, r review) {
	const wildLoss = 10 // spreads; intercepts alone lose under half of one on tame values
	byResponse := make([]float64, s.y.count)
	for c, at := range s.curves {
		byResponse[at.response] += r.losses[c] / s.count()
	}
	if g := floats.MaxIdx(byResponse); byResponse[g] > wildLoss*max(1, s.y.spread[g]/s.y.unit[g]) {
		out.Warn("a few extreme values of %q make up most of the objective, so the gap and the criterion say little about the other rows: "+
			"clip those values, which leaves the best fit as it is while they stay on their side of it", shorten(names.responses[g]))
	}
}
