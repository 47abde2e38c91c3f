package kernel

// claim hints that x is about to be written. Other cores that have read it then
// give up their copies while this one computes, and not one store at a time.
func (l Level) claim(x []float64) {
	if l != Generic && len(x) > 0 {
		l.claimAsm(&x[0], Pad(len(x))/Lanes)
	}
}
