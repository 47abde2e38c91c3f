package main

func (n *neon) claim() {
	x := n.argument("x")
	n.repeat(n.argument("lines"), func() {
		n.op("PRFM (%s), PSTL1KEEP", x)
		n.advance(ridgeLine, x)
	})
}
