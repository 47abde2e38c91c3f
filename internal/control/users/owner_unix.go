//go:build unix

package users

import (
	"os"
	"syscall"
)

// keepOwner lets a server go on reading a file that root has edited.
func keepOwner(next *os.File, old os.FileInfo) {
	if stat, ok := old.Sys().(*syscall.Stat_t); ok && next.Chown(int(stat.Uid), int(stat.Gid)) != nil {
		_ = next.Chown(-1, int(stat.Gid)) // Only root gives a file away.
	}
}
