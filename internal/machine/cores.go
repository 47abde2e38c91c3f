package machine

import (
	"cmp"
	"fmt"
	"io/fs"
	"os"
	"path"
	"regexp"
	"runtime"
	"strings"
	"sync"
)

// A system is the root of a Linux file tree. Elsewhere its files are missing, which does no harm.
type system struct{ fs.FS }

var (
	thisSystem = system{os.DirFS("/")}
	// hasOneCoreAtMost opens dozens of files, and each member of a process asks.
	hasOneCoreAtMost = sync.OnceValue(thisSystem.hasOneCoreAtMost)
)

func (s system) read(name string) string {
	text, _ := fs.ReadFile(s, name)
	return strings.TrimSpace(string(text))
}

// Cores returns how many threads can compute at once.
func Cores() int {
	// Go follows a cgroup's quota, but never goes below 2.
	if os.Getenv("GOMAXPROCS") == "" && hasOneCoreAtMost() {
		return 1
	}
	return runtime.GOMAXPROCS(0)
}

// hasOneCoreAtMost looks for a CPU quota on the process's cgroup and those above it.
// A container sees its own as the root.
func (s system) hasOneCoreAtMost() bool {
	for line := range strings.Lines(s.read("proc/self/cgroup")) {
		_, line, _ = strings.Cut(strings.TrimSpace(line), ":")
		controllers, group, _ := strings.Cut(line, ":")
		for group, more := path.Clean("/"+group), true; more; group, more = path.Dir(group), group != "/" {
			dir := path.Join("sys/fs/cgroup", controllers, group)
			limit := cmp.Or(s.read(dir+"/cpu.max"), s.read(dir+"/cpu.cfs_quota_us")+" "+s.read(dir+"/cpu.cfs_period_us"))
			var quota, period int
			if _, err := fmt.Sscan(limit, &quota, &period); err == nil && quota > 0 && quota <= period {
				return true
			}
		}
	}
	return false
}

// Host names the cores that this process runs on, and counts them. Processes
// that compete for the same cores get the same name.
func Host() (name string, cores int) {
	name, _ = os.Hostname() // It fails only where no two hosts could be told apart.
	cores = Cores()
	if cores < runtime.NumCPU() { // A quota or GOMAXPROCS: the share is this process's own.
		return fmt.Sprintf("%s process %d", name, os.Getpid()), cores
	}
	return thisSystem.sharedCores(name), cores
}

// sharedCores goes by the kernel's boot id, since each container of a node has a host name of its own.
func (s system) sharedCores(hostName string) string {
	name := cmp.Or(s.read("proc/sys/kernel/random/boot_id"), hostName)
	pinned := regexp.MustCompile(`Cpus_allowed_list:\s*(\S+)`).FindStringSubmatch(s.read("proc/self/status"))
	if pinned != nil {
		name += " cores " + pinned[1]
	}
	return name
}
