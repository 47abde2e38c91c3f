// Package headroom lets the heap grow by 32 MB more between collections. Go starts at 4 MB, and so would spend a
// quarter of a small fit on collecting. A program imports it for that effect. It needs no other package, so it
// is initialised early, when the one collection that it causes has little to scan.
package headroom

import "runtime"

// ballast is never touched, so it takes addresses and no memory.
var ballast []byte

func init() {
	ballast = make([]byte, 32<<20)
	runtime.KeepAlive(ballast)
}
