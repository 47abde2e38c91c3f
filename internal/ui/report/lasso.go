package report

import (
	"fmt"
	"math"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/plain"
)

func lassoView(f *fit.Fit) view {
	details, title := f.Result.GetLasso(), "Lasso"
	if p := f.Result.GetParameters().GetLasso(); p != nil && p.L1Ratio != nil && p.GetL1Ratio() == 0 {
		title = "Ridge regression"
	} else if p != nil && p.L1Ratio != nil && p.GetL1Ratio() < 1 {
		title = "Elastic net"
	}
	l := linear{f: f, fit: details.GetFit()}
	v := l.view(title)
	if mse := l.addPath(&v, details, "mean squared error"); mse != nil {
		rmse := plain.Number(math.Sqrt(*mse))
		v.quality = append(v.quality, fmt.Sprintf("on held-out rows the RMSE is %s, over %s",
			rmse, plain.Count(details.GetCv().GetFolds(), "fold")))
		v.stats = append(v.stats, stat{"Held-out RMSE", rmse})
	}
	return v
}
