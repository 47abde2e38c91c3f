package machine

import (
	"fmt"
	"os"
	"regexp"
	"runtime"
)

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
