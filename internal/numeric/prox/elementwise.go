// Package prox holds proximal operators, with the losses and norms that they belong to.
package prox

// Clip projects x on the interval from lo to hi, either of which may be infinite.
func Clip(x, lo, hi float64) float64 {
	switch {
	case x <= lo:
		return lo
	case x >= hi:
		return hi
	default:
		return x
	}
}

// CheckLoss is rho_tau(e), the loss of quantile regression: tau e above zero, and (tau-1) e below.
func CheckLoss(e, tau float64) float64 { return max(tau*e, (tau-1)*e) }

// CheckDual is the proximal operator of the check loss's conjugate, which
// projects on [tau-1, tau]. That of t times the loss is x - t CheckDual(x/t, tau).
func CheckDual(u, tau float64) float64 { return min(max(u, tau-1), tau) }

// ProjectedSquares returns the squared norm of the least subgradient under x >= 0:
// the gradient without the elements that only push a zero of x against its bound.
func ProjectedSquares(x, gradient []float64) (sum float64) {
	for at, slope := range gradient {
		if x[at] > 0 || slope < 0 {
			sum += slope * slope
		}
	}
	return sum
}
