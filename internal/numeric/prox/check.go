package prox

// CheckLoss is rho_tau(e), the loss of quantile regression: tau e above zero, and (tau-1) e below.
func CheckLoss(e, tau float64) float64 { return max(tau*e, (tau-1)*e) }

// CheckDual is the proximal operator of the check loss's conjugate, which
// projects on [tau-1, tau]. That of t times the loss is x - t CheckDual(x/t, tau).
func CheckDual(u, tau float64) float64 { return min(max(u, tau-1), tau) }
