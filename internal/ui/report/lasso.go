package report

import (
	"cmp"
	"fmt"
	"math"
	"strings"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/plain"
	"github.com/blockstep/blockstep/internal/ui/chart"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func effectName(e *pb.LinearEffect) string {
	return cmp.Or(e.GetName(), fmt.Sprintf("column %d", e.GetColumn()+1))
}

func linearView(title string, f *fit.Fit, linear *pb.LinearFit) view {
	const shownEffects, namedEffects = 20, 4
	counts := fmt.Sprintf("nonzero coefficients: %s of %s",
		plain.Int(linear.GetNonzeros()), plain.Int(f.Result.GetDataset().GetCols()))
	if linear.GetAtBounds() > 0 {
		counts += fmt.Sprintf("; at a bound: %s", plain.Int(linear.GetAtBounds()))
	}
	v := view{
		title: title,
		quality: []string{fmt.Sprintf("the fit explains %s of the target's variance on the training rows (RMSE %s)",
			plain.Percent(linear.GetRSquared()), plain.Number(linear.GetRmse()))},
		found: []string{counts},
		stats: []stat{
			{"Nonzeros", plain.Int(linear.GetNonzeros())},
			{"Training R²", plain.Digits(linear.GetRSquared(), 3)},
		},
	}
	effects := head(linear.GetEffects(), shownEffects)
	if len(effects) > 0 {
		named := collect(head(effects, namedEffects), func(e *pb.LinearEffect) string {
			return fmt.Sprintf("%s (%s)", plain.Clip(effectName(e), nameLimit), plain.Digits(e.GetCoef(), 3))
		})
		v.found = append(v.found, "strongest: "+strings.Join(named, ", "))
	}
	v.sections = func(Options) []section {
		if len(effects) == 0 {
			return nil
		}
		bars := collect(effects, func(e *pb.LinearEffect) chart.Bar {
			return chart.Bar{Label: effectName(e), Value: e.GetStandardized(), Text: plain.Digits(e.GetStandardized(), 3)}
		})
		own := collect(effects, func(e *pb.LinearEffect) chart.Bar {
			return chart.Bar{Label: effectName(e), Value: e.GetCoef(), Text: plain.Digits(e.GetCoef(), 3)}
		})
		return []section{{
			Title: "Coefficients",
			Note: "The intercept is " + plain.Number(linear.GetIntercept()) + "." +
				showing(len(effects), int(linear.GetNonzeros()), "strongest"),
			Cards: []card{
				{Title: "For one standard deviation of each column", Body: chart.Bars(bars)},
				{Title: "In the data's units", Body: chart.Bars(own)},
			},
		}}
	}
	return v
}

func lassoView(f *fit.Fit) view {
	details, title := f.Result.GetLasso(), "Lasso"
	if p := f.Result.GetParameters().GetLasso(); p != nil && p.L1Ratio != nil && p.GetL1Ratio() == 0 {
		title = "Ridge regression"
	} else if p != nil && p.L1Ratio != nil && p.GetL1Ratio() < 1 {
		title = "Elastic net"
	}
	v := linearView(title, f, details.GetFit())
	v.stats = append(v.stats, stat{"Penalty", plain.Digits(details.GetLambda(), 3)})
	v.found[0] += ", at lambda " + plain.Number(details.GetLambda())
	for _, point := range details.GetPath() {
		if point.GetLambda() == details.GetLambda() && point.CvError != nil {
			rmse := plain.Number(math.Sqrt(point.GetCvError()))
			v.quality = append(v.quality, fmt.Sprintf("on held-out rows the RMSE is %s, over %s",
				rmse, plain.Count(details.GetCv().GetFolds(), "fold")))
			v.stats = append(v.stats, stat{"Held-out RMSE", rmse})
			break
		}
	}
	if coefficients := v.sections; len(details.GetPath()) > 1 {
		v.sections = func(o Options) []section { return append([]section{pathSection(f)}, coefficients(o)...) }
	}
	return v
}

func pathSection(f *fit.Fit) section {
	details := f.Result.GetLasso()
	lambdas := collect(details.GetPath(), (*pb.LassoPoint).GetLambda)
	chosen := []chart.Mark{{Label: "chosen", At: details.GetLambda()}}
	axis := chart.Axis{Label: "penalty lambda", Log: true, Reverse: true}
	path := chart.Plot{Title: "Coefficient path", X: axis, Series: pathSeries(f, lambdas), Marks: chosen}
	path.Y.Label = "coefficient, in the data's units"
	second := chart.Plot{Title: "Nonzero coefficients", X: axis, Y: chart.Axis{Integer: true, Zero: true}, Marks: chosen}
	nonzeros := func(p *pb.LassoPoint) float64 { return float64(p.GetNonzeros()) }
	curve := chart.Series{X: lambdas, Y: collect(details.GetPath(), nonzeros)}
	if cv := details.GetCv(); cv != nil {
		second.Title, second.Y = "Cross-validation", chart.Axis{Label: "mean squared error ± standard error"}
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
func pathSeries(f *fit.Fit, lambdas []float64) (series []chart.Series) {
	const mostCurves = 60
	path, err := f.Sparse("path")
	if err != nil || path.Rows != len(lambdas) {
		return nil
	}
	curves := map[int32][]float64{}
	add := func(column int32, name string) {
		curves[column] = make([]float64, path.Rows)
		series = append(series, chart.Series{Name: name, X: lambdas, Y: curves[column], Faint: name == ""})
	}
	for _, effect := range head(f.Result.GetLasso().GetFit().GetEffects(), chart.Colours) {
		add(effect.GetColumn(), effectName(effect))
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
