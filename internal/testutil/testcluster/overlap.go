package testcluster

import (
	"flag"
	"runtime"
	"strconv"
)

// OverlapWaits lets more parallel tests run at once than a small machine has cores, since they spend most of their
// time waiting for leases and timeouts. A TestMain calls it before the flags are parsed, so -parallel overrules it.
func OverlapWaits() {
	const least = 6
	if err := flag.Set("test.parallel", strconv.Itoa(max(least, runtime.GOMAXPROCS(0)))); err != nil {
		panic(err)
	}
}
