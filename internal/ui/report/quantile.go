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
		if column := int(effect.GetTerm())*q.width + int(effect.GetResponse()); column < q.coef.cols {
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
	const shownCurves, shownEffects = 12, 20
	details := f.Result.GetQuantile()
	q := quantileCoefficients{
		coef: dense(f, "coef"), taus: f.Result.GetParameters().GetQuantile().GetTaus(), width: max(1, len(f.Result.GetDataset().GetTargets())),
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
		v.found = []string{fmt.Sprintf("%s, and a shared part of rank %d", plain.Count(details.GetEffectCount(), "selected effect"), details.GetRank())}
		v.stats = append(v.stats, stat{"Selected effects", plain.Int(details.GetEffectCount())}, stat{"Shared rank", plain.Int(details.GetRank())})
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
	v.sections = func(Options) []section {
		across := section{Title: "Coefficients across levels", Size: "medium", Note: "The leading coefficients, in the data's units. A sloping curve means that the predictor changes the spread of the response."}
		var bars []chart.Bar
		for _, column := range columns {
			curve := q.curve(column)
			plot := chart.Plot{Title: q.name(column), X: chart.Axis{Label: "level"}, Y: chart.Axis{Zero: true}, Series: []chart.Series{{X: levels, Y: curve, Dots: len(levels) <= 10}}}
			across.Cards = append(across.Cards, card{Title: plot.Title, Body: plot.HTML()})
			bars = append(bars, chart.Bar{Label: plot.Title, Value: curve[0], Text: plain.Digits(curve[0], 3)})
		}
		if len(levels) == 1 && bars != nil {
			across = section{Title: "Coefficients", Note: "The leading coefficients, in the data's units.", Cards: []card{{Title: "At level " + plain.Number(levels[0]), Body: chart.Bars(bars)}}}
		}
		selected := section{Title: "Selected effects", Note: "What a predictor adds to one response, beyond the part that all responses share."}
		if effects := head(details.GetEffects(), shownEffects); len(effects) > 0 {
			selected.Note += showing(len(effects), int(details.GetEffectCount()), "largest")
			selected.Cards = []card{{Title: "Mean over the levels", Body: chart.Bars(collect(effects, func(e *pb.QuantileEffect) chart.Bar {
				return chart.Bar{Label: q.name(int(e.GetTerm())*q.width + int(e.GetResponse())), Value: e.GetMean(), Text: plain.Digits(e.GetMean(), 3)}
			}))}}
		}
		selected.Cards = append(selected.Cards, spectrumCard("Singular values of the shared part", details.GetSingularValues()))
		return []section{selected, across}
	}
	return v
}

// spectrumCard draws singular values, given largest first.
func spectrumCard(title string, values []float64) card {
	const barred, dotted = 8, 60
	if len(values) > 0 && len(values) <= barred {
		return card{Title: title, Body: chart.Bars(collect(ordinals(len(values)), func(k float64) chart.Bar {
			return chart.Bar{Label: plain.Number(k), Value: values[int(k)-1], Text: plain.Number(values[int(k)-1])}
		}))}
	}
	plot := chart.Plot{
		Title: title, X: chart.Axis{Label: "component", Integer: true}, Y: chart.Axis{Zero: true},
		Series: []chart.Series{{X: ordinals(len(values)), Y: values, Dots: len(values) <= dotted}},
	}
	return card{Title: title, Body: plot.HTML()}
}
