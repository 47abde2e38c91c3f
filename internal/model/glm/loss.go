// Package glm has the parts of a penalised generalised linear model,
//
//	minimise  mean_i loss(y_i, intercept + x_i'b)  +  sum_j penalty_j(b_j),
//
// and the duality gap that they give. It knows neither data nor solver. A
// column's correlation is minus the mean loss's derivative along its coefficient.
package glm

// A Loss is one row's convex loss f, as a function of its linear predictor eta.
type Loss interface {
	Value(y, eta float64) float64
	Gradient(y, eta float64) float64
	// Curvature is the second derivative, and so the row's weight in a Newton step.
	Curvature(y, eta float64) float64
	// ConjugateGap is f(eta) + f*(u) - u eta at u = t Gradient, for t from 0 to 1.
	// It stands for the conjugate f*, whose sum with the other two would cancel.
	ConjugateGap(y, eta, t float64) float64
}

// Squared is half the squared residual.
type Squared struct{}

func (Squared) Value(y, eta float64) float64    { return (y - eta) * (y - eta) / 2 }
func (Squared) Gradient(y, eta float64) float64 { return eta - y }
func (Squared) Curvature(_, _ float64) float64  { return 1 }

func (s Squared) ConjugateGap(y, eta, t float64) float64 { return (1 - t) * (1 - t) * s.Value(y, eta) }
