package machine

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"unsafe"
)

var later []byte

// The advice rests on how the Go runtime reuses addresses, which a release of Go could change.
func TestLaterAllocationsKeepTheAdvice(t *testing.T) {
	if _, err := os.Stat("/sys/kernel/mm/transparent_hugepage"); err != nil {
		t.Skip("this kernel has no huge pages")
	}
	PreferHugePages()
	later = make([]byte, 16<<20)
	address := uintptr(unsafe.Pointer(&later[len(later)/2]))
	maps, err := os.ReadFile("/proc/self/smaps")
	if err != nil {
		t.Fatal(err)
	}
	inside := false
	for line := range strings.Lines(string(maps)) {
		var lo, hi uintptr
		if n, _ := fmt.Sscanf(line, "%x-%x", &lo, &hi); n == 2 {
			inside = lo <= address && address < hi
		}
		if inside && strings.HasPrefix(line, "VmFlags:") && strings.Contains(line, " hg") {
			return
		}
	}
	t.Error("the heap is not marked for huge pages")
}
