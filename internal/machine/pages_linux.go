package machine

import (
	"math"
	"runtime/debug"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

// PreferHugePages asks for huge pages under the start of the heap, as many
// distributions grant them only on request. A short fit otherwise spends a fifth
// of its time on page faults. Call it once, while the heap is small, and not in a
// lasting server, whose idle memory huge pages would keep resident.
//
// Go has no such setting. But it keeps the addresses that it has once used, and
// Linux keeps the advice with them, so an allocation that is never touched will do.
func PreferHugePages() {
	const most = 3 << 30
	size := int(min(most, Memory()/8, math.MaxInt/4))
	// Where addresses are rationed, as by ulimit -v, Go would abort. So ask for ample room first.
	room, err := unix.Mmap(-1, 0, 4*size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil || unix.Munmap(room) != nil {
		return
	}
	defer debug.SetGCPercent(debug.SetGCPercent(-1)) // One collection is enough, and it comes below.
	var heap strings.Builder                         // unlike make, it never clears what it allocates
	heap.Grow(size)
	_ = unix.Madvise(unsafe.Slice(unsafe.StringData(heap.String()), heap.Cap()), unix.MADV_HUGEPAGE) // It is only advice.
	debug.FreeOSMemory()
}
