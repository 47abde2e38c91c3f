package prox

// Soft is the soft threshold, the proximal operator of t|x|: it moves x towards
// zero by t, and no further. It never returns -0.
func Soft(x, t float64) float64 {
	switch {
	case x > t:
		return x - t
	case x >= -t:
		return 0
	default: // NaN comes here, and stays NaN
		return x + t
	}
}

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
