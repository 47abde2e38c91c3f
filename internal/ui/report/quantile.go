package report

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/plain"
	"github.com/blockstep/blockstep/internal/ui/chart"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// quantileCoefficients reads coef, which is levels x terms x responses.
type quantileCoefficients struct {
	coef             matrix
	taus             []float64
	rising           []int
	terms, responses namer
	width            int // the number of responses
}

// curve returns one coefficient, given as a column of coef, by rising level.
func (q quantileCoefficients) curve(column int) []float64 {
	return collect(q.rising, func(l int) float64 { return q.coef.at(l, column) })
}

func (q quantileCoefficients) name(column int) string {
	name := plain.Clip(q.terms.name(column/q.width), nameLimit)
	if q.width > 1 {
		name += " on " + plain.Clip(q.responses.name(column%q.width), nameLimit)
	}
	return name
}

// notable returns the columns of the selected effects, or else of all slopes if they are few, or else of the largest.
func (q quantileCoefficients) notable(effects []*pb.QuantileEffect, limit int) (columns []int) {
	for _, effect := range head(effects, limit) {
		if column := q.column(effect); column < q.coef.cols {
			columns = append(columns, column)
		}
	}
	if columns != nil || q.coef.rows == 0 {
		return columns
	}
	columns = largest(q.coef.cols, limit, func(column int) (size float64) {
		for l := 0; l < q.coef.rows && column >= q.width; l++ {
			size = max(size, math.Abs(q.coef.at(l, column)))
		}
		return size
	})
	if len(columns) < limit && q.width == 1 {
		columns = append(columns, 0)
	}
	return columns
}

func quantileView(f *fit.Fit) view {
	const shownCurves = 12
	details := f.Result.GetQuantile()
	responses := 1
	if shape := f.Array("coef").GetShape(); len(shape) == 3 {
		responses = max(1, int(shape[2]))
	}
	q := quantileCoefficients{
		coef: dense(f, "coef"), taus: f.Result.GetParameters().GetQuantile().GetTaus(),
		width: responses,
		terms: namesOf(f, "terms", "term"), responses: namesOf(f, "responses", "response"),
	}
	if q.coef.rows != len(q.taus) {
		q.coef = matrix{}
	}
	for l := range q.taus {
		q.rising = append(q.rising, l)
	}
	slices.SortFunc(q.rising, func(k, l int) int { return cmp.Compare(q.taus[k], q.taus[l]) })
	levels := collect(q.rising, func(l int) float64 { return q.taus[l] })
	v := view{
		title:   "Quantile regression",
		quality: []string{"the pinball loss is " + plain.Number(details.GetPinballLoss())},
		stats:   []stat{{"Levels", plain.Int(len(levels))}, {"Pinball loss", plain.Number(details.GetPinballLoss())}},
	}
	if gain := 1 - details.GetPinballLoss()/details.GetBaselineLoss(); gain > 0 {
		v.quality[0] += ", which is " + plain.Percent(gain) + " below that of intercepts alone"
	}
	if !details.GetOrdinary() {
		effects, rank := details.GetEffectCount(), details.GetRank()
		v.found = []string{fmt.Sprintf("%s, and a shared part of rank %d", plain.Count(effects, "selected effect"), rank)}
		v.stats = append(v.stats, stat{"Selected effects", plain.Int(effects)}, stat{"Shared rank", plain.Int(rank)})
	}
	columns := q.notable(details.GetEffects(), shownCurves)
	for _, column := range head(columns, 3) {
		curve, last := q.curve(column), len(levels)-1
		parts := []string{fmt.Sprintf("%s at level %s", plain.Number(curve[0]), plain.Number(levels[0]))}
		if last > 0 && slices.Min(curve) == slices.Max(curve) {
			parts[0] = plain.Number(curve[0]) + " at every level"
		} else if last > 0 {
			parts = append(parts, fmt.Sprintf("%s at %s", plain.Number(curve[last]), plain.Number(levels[last])))
		}
		v.found = append(v.found, q.name(column)+": "+strings.Join(parts, ", "))
	}
	v.sections = func(Options) []section { return []section{q.selected(details), q.acrossLevels(columns, levels)} }
	return v
}

func (q quantileCoefficients) acrossLevels(columns []int, levels []float64) section {
	const note = "The leading coefficients, in the data's units."
	if len(levels) == 1 && len(columns) > 0 {
		bars := chart.Bars(collect(columns, func(column int) chart.Bar { return q.bar(column, q.coef.at(0, column)) }))
		title := "At level " + plain.Number(levels[0])
		return section{Title: "Coefficients", Note: note, Cards: []card{{Title: title, Body: bars}}}
	}
	across := section{
		Title: "Coefficients across levels", Size: "medium",
		Note: note + " A sloping curve means that the predictor changes the spread of the response.",
	}
	for _, column := range columns {
		plot := chart.Plot{
			Title: q.name(column), X: chart.Axis{Label: "level"}, Y: chart.Axis{Zero: true},
			Series: []chart.Series{{X: levels, Y: q.curve(column), Dots: len(levels) <= 10}},
		}
		across.Cards = append(across.Cards, card{Title: plot.Title, Body: plot.HTML()})
	}
	return across
}

func (q quantileCoefficients) selected(details *pb.QuantileDetails) section {
	const shown, note = 20, "What a predictor adds to one response, beyond the part that all responses share."
	s := section{Title: "Selected effects", Note: note}
	if effects := head(details.GetEffects(), shown); len(effects) > 0 {
		s.Note += showing(len(effects), int(details.GetEffectCount()), "largest")
		bars := collect(effects, func(e *pb.QuantileEffect) chart.Bar { return q.bar(q.column(e), e.GetMean()) })
		s.Cards = []card{{Title: "Mean over the levels", Body: chart.Bars(bars)}}
	}
	s.Cards = append(s.Cards, spectrumCard("Singular values of the shared part", details.GetSingularValues()))
	return s
}

func (q quantileCoefficients) bar(column int, value float64) chart.Bar {
	return chart.Bar{Label: q.name(column), Value: value, Text: plain.Digits(value, 3)}
}

func (q quantileCoefficients) column(e *pb.QuantileEffect) int {
	return int(e.GetTerm())*q.width + int(e.GetResponse())
}
