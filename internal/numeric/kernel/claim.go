package kernel

// Claim hints that this core alone is about to use x. Memory then sends it, and other cores
// give up their copies, while this one computes, and not one load or store at a time.
func (l Level) Claim(x []float64) {
	if l != Generic && len(x) > 0 {
		l.claimAsm(&x[0], Pad(len(x))/Lanes)
	}
}
