package report

import (
	"github.com/blockstep/blockstep/internal/plain"
	"github.com/blockstep/blockstep/internal/ui/chart"
)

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
