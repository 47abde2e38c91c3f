package report

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/plain"
	"github.com/blockstep/blockstep/internal/ui/chart"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// linear is a fit of the lasso or of one of its relatives.
type linear struct {
	f   *fit.Fit
	fit *pb.LinearFit
	// classes are a classifier's. With more than two, each has its own coefficients.
	classes []string
}

func (l linear) effectName(e *pb.LinearEffect) string {
	name := cmp.Or(e.GetName(), fmt.Sprintf("column %d", e.GetColumn()+1))
	if class := int(e.GetClassIndex()); e.ClassIndex != nil && class >= 0 && class < len(l.classes) {
		name += " for " + l.classes[class]
	}
	return name
}

func (l linear) view(title string) view {
	const shownEffects, namedEffects = 20, 4
	size, intercept := int(l.f.Result.GetDataset().GetCols()), "The intercept is "+plain.Number(l.fit.GetIntercept())+"."
	if len(l.classes) > 2 {
		size, intercept = size*len(l.classes), "Each class has its own coefficients."
	}
	counts := fmt.Sprintf("nonzero coefficients: %s of %s", plain.Int(l.fit.GetNonzeros()), plain.Int(size))
	if l.fit.GetAtBounds() > 0 {
		counts += fmt.Sprintf("; at a bound: %s", plain.Int(l.fit.GetAtBounds()))
	}
	v := view{
		title: title,
		quality: []string{fmt.Sprintf("the fit explains %s of the target's variance on the training rows (RMSE %s)",
			plain.Percent(l.fit.GetRSquared()), plain.Number(l.fit.GetRmse()))},
		found: []string{counts},
		stats: []stat{
			{"Nonzeros", plain.Int(l.fit.GetNonzeros())},
			{"Training R²", plain.Digits(l.fit.GetRSquared(), 3)},
		},
	}
	effects := head(l.fit.GetEffects(), shownEffects)
	if len(effects) > 0 {
		named := collect(head(effects, namedEffects), func(e *pb.LinearEffect) string {
			return fmt.Sprintf("%s (%s)", plain.Clip(l.effectName(e), nameLimit), plain.Digits(e.GetCoef(), 3))
		})
		v.found = append(v.found, "strongest: "+strings.Join(named, ", "))
	}
	v.sections = func(Options) []section {
		if len(effects) == 0 {
			return nil
		}
		bars := collect(effects, func(e *pb.LinearEffect) chart.Bar {
			return chart.Bar{Label: l.effectName(e), Value: e.GetStandardized(), Text: plain.Digits(e.GetStandardized(), 3)}
		})
		own := collect(effects, func(e *pb.LinearEffect) chart.Bar {
			return chart.Bar{Label: l.effectName(e), Value: e.GetCoef(), Text: plain.Digits(e.GetCoef(), 3)}
		})
		return []section{{
			Title: "Coefficients",
			Note:  intercept + showing(len(effects), int(l.fit.GetNonzeros()), "strongest"),
			Cards: []card{
				{Title: "For one standard deviation of each column", Body: chart.Bars(bars)},
				{Title: "In the data's units", Body: chart.Bars(own)},
			},
		}}
	}
	return v
}

// penalised is the details of a fit on a path.
type penalised interface {
	GetLambda() float64
	GetPath() []*pb.LassoPoint
	GetCv() *pb.LassoValidation
}

// addPath adds the penalty and the path to a view. It returns that penalty's held-out loss, if there is one.
func (l linear) addPath(v *view, details penalised, loss string) *float64 {
	v.stats = append(v.stats, stat{"Penalty", plain.Digits(details.GetLambda(), 3)})
	v.found[0] += ", at lambda " + plain.Number(details.GetLambda())
	if coefficients := v.sections; len(details.GetPath()) > 1 {
		v.sections = func(o Options) []section { return append([]section{l.pathSection(details, loss)}, coefficients(o)...) }
	}
	for _, point := range details.GetPath() {
		if point.GetLambda() == details.GetLambda() {
			return point.CvError
		}
	}
	return nil
}

func (l linear) pathSection(details penalised, loss string) section {
	lambdas := collect(details.GetPath(), (*pb.LassoPoint).GetLambda)
	chosen := []chart.Mark{{Label: "chosen", At: details.GetLambda()}}
	axis := chart.Axis{Label: "penalty lambda", Log: true, Reverse: true}
	path := chart.Plot{Title: "Coefficient path", X: axis, Series: l.pathSeries(lambdas), Marks: chosen}
	path.Y.Label = "coefficient, in the data's units"
	second := chart.Plot{Title: "Nonzero coefficients", X: axis, Y: chart.Axis{Integer: true, Zero: true}, Marks: chosen}
	nonzeros := func(p *pb.LassoPoint) float64 { return float64(p.GetNonzeros()) }
	curve := chart.Series{X: lambdas, Y: collect(details.GetPath(), nonzeros)}
	if cv := details.GetCv(); cv != nil {
		second.Title, second.Y = "Cross-validation", chart.Axis{Label: loss + " ± standard error"}
		second.Marks = []chart.Mark{
			{Label: "least error", At: cv.GetLambdaBest()},
			{Label: "one standard error", At: cv.GetLambdaOneSe()},
		}
		curve = chart.Series{}
		for _, point := range details.GetPath() {
			if mean, spread := point.GetCvError(), point.GetCvStandardError(); point.CvError != nil {
				curve.X, curve.Y = append(curve.X, point.GetLambda()), append(curve.Y, mean)
				curve.Low, curve.High = append(curve.Low, mean-spread), append(curve.High, mean+spread)
			}
		}
	}
	second.Series = []chart.Series{curve}
	return section{
		Title: "Choice of penalty", Note: "Columns enter the fit as the penalty falls, from left to right.",
		Cards: []card{{Title: path.Title, Body: path.HTML()}, {Title: second.Title, Body: second.HTML()}},
	}
}

// pathSeries names the strongest effects' curves, and draws the first others to enter the path faintly.
func (l linear) pathSeries(lambdas []float64) (series []chart.Series) {
	const mostCurves = 60
	path, err := l.f.Sparse("path")
	if err != nil || path.Rows != len(lambdas) {
		return nil
	}
	curves := map[int32][]float64{}
	add := func(column int32, name string) {
		curves[column] = make([]float64, path.Rows)
		series = append(series, chart.Series{Name: name, X: lambdas, Y: curves[column], Faint: name == ""})
	}
	for _, effect := range head(l.fit.GetEffects(), chart.Colours) {
		add(effect.GetClassIndex()*l.f.Result.GetDataset().GetCols()+effect.GetColumn(), l.effectName(effect))
	}
	for i := range path.Rows {
		columns, values := path.Row(i)
		for k, column := range columns {
			if len(series) < mostCurves && curves[column] == nil {
				add(column, "")
			}
			if curve := curves[column]; curve != nil {
				curve[i] = values[k]
			}
		}
	}
	return series
}
