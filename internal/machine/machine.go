// Package machine tells what memory and cores this process may use, and how to get the memory quickly.
package machine

import (
	"fmt"
	"os"
	"regexp"
	"runtime"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

// unknownMemory lets any job in where the system does not say what it has.
const unknownMemory = 1 << 50

// Memory returns the bytes of the machine, or of the cgroup if that has fewer.
func Memory() int64 {
	least := uint64(unknownMemory)
	for _, provider := range []memlimit.Provider{memlimit.FromSystem, memlimit.FromCgroup} {
		if limit, err := provider(); err == nil && limit > 0 {
			least = min(least, limit)
		}
	}
	return int64(least)
}

// JobMemory leaves a fifth of Memory to the runtime, to garbage and to messages in flight.
func JobMemory() int64 { return Memory() / 5 * 4 }

// Host names the cores that this process runs on, and counts them. Processes
// that compete for the same cores get the same name.
func Host() (name string, cores int) {
	name, _ = os.Hostname() // It fails only where no two hosts could be told apart.
	cores = runtime.GOMAXPROCS(0)
	if cores < runtime.NumCPU() { // A quota or GOMAXPROCS: the share is this process's own.
		return fmt.Sprintf("%s process %d", name, os.Getpid()), cores
	}
	status, _ := os.ReadFile("/proc/self/status") // Only Linux pins processes to cores.
	if pinned := regexp.MustCompile(`Cpus_allowed_list:\s*(\S+)`).FindSubmatch(status); pinned != nil {
		name += " cores " + string(pinned[1])
	}
	return name, cores
}
