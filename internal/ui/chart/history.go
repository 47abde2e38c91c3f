package chart

import (
	"html/template"
	"slices"

	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const roundingLevel = 1e-16

// Convergence draws a job's history as cards, for a container of the class "cards":
// the relative error, or else the objective, and the certificate against its tolerance.
func Convergence(history []*pb.HistoryPoint, tolerance float64) template.HTML {
	var objective, relative, certificate Series
	add := func(s *Series, point *pb.HistoryPoint, value *float64) {
		if value != nil {
			s.X, s.Y = append(s.X, float64(point.GetIteration())), append(s.Y, *value)
		}
	}
	for _, point := range history {
		add(&objective, point, new(point.GetObjective()))
		add(&relative, point, point.RelativeError)
		add(&certificate, point, point.Certificate)
	}
	// A logarithmic axis cannot show an exact zero, so it is drawn at the level of rounding error.
	if slices.ContainsFunc(certificate.Y, func(value float64) bool { return value > 0 }) || tolerance > 0 {
		for k, value := range certificate.Y {
			certificate.Y[k] = max(value, roundingLevel)
		}
	}
	var m markup
	card := func(title string, s Series, marks []Mark) {
		const few = 12
		s.Dots = len(s.X) <= few
		x, y := Axis{Label: "iteration", Integer: true}, Axis{Log: marks != nil || spansDecades(s.Y)}
		plot := Plot{Title: title + " by iteration", X: x, Y: y, Series: []Series{s}, Marks: marks}
		drawn := plot.HTML()
		if drawn == "" && plot.Y.Log {
			plot.Y.Log, plot.Y.Zero = false, true
			drawn = plot.HTML()
		}
		if drawn != "" {
			m.printf(`<figure class="card"><h3>%s</h3>%s</figure>`, title, drawn)
		}
	}
	if 2*len(relative.X) > len(objective.X) {
		card("Relative error", relative, nil)
	} else {
		card("Objective", objective, nil)
	}
	marks := []Mark{}
	if tolerance > 0 {
		marks = append(marks, Mark{Label: "tolerance", At: tolerance, Level: true})
	}
	card("Certificate", certificate, marks)
	return m.html()
}

func spansDecades(values []float64) bool {
	return len(values) > 0 && slices.Min(values) > 0 && slices.Max(values) > 30*slices.Min(values)
}
