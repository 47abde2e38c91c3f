// Package kernel holds the hot loops: assembly for AVX-512, AVX2 and NEON,
// chosen at run time, and a portable twin of each.
//
// Kernels are methods of a Level, because levels round differently and a job
// must keep to one. They run on the calling goroutine and allocate nothing.
package kernel

//go:generate go -C ../../../tools/kernelgen run .

import (
	"fmt"
	"os"
	"runtime"
	"slices"

	"golang.org/x/sys/cpu"
)

// A Level is an instruction set. Levels have no order; Includes relates them.
type Level int

// The levels. Those of one architecture stand slowest first.
const (
	Generic Level = iota
	AVX2
	AVX512
	NEON
)

var levelNames = []string{"generic", "avx2", "avx512", "neon"}

func (l Level) String() string { return levelNames[l] }

// Includes reports whether every processor that has l has other too.
func (l Level) Includes(other Level) bool {
	return other == l || other == Generic || other == AVX2 && l == AVX512
}

// Common returns the best level that both include.
func Common(a, b Level) Level {
	switch {
	case a.Includes(b):
		return b
	case b.Includes(a):
		return a
	default:
		return Generic
	}
}

// Available returns the levels of this processor, slowest first.
func Available() (levels []Level) {
	for l := range Level(len(levelNames)) {
		if Supported().Includes(l) {
			levels = append(levels, l)
		}
	}
	return levels
}

// x86 guards a kernel that has no NEON version, so that NEON runs its portable twin.
func (l Level) x86() bool { return l == AVX2 || l == AVX512 }

// lanes returns the float64s in a vector, at a level other than Generic.
// NEON's vector is a pair of registers, so it shares AVX2's tiles.
func (l Level) lanes() int { return 1 << l.laneBits() }

// vectors returns how many of them cover n numbers.
func (l Level) vectors(n int) int { return (n + l.lanes() - 1) >> l.laneBits() }

func (l Level) laneBits() uint {
	if l == AVX512 {
		return 3
	}
	return 2
}

// ParseLevel is the inverse of String.
func ParseLevel(name string) (Level, error) {
	at := slices.Index(levelNames, name)
	if at < 0 {
		return Generic, fmt.Errorf("unknown kernel level %q: use generic, avx2, avx512 or neon", name)
	}
	return Level(at), nil
}

// Supported returns the best level of this processor.
func Supported() Level {
	switch x := &cpu.X86; {
	case runtime.GOARCH == "arm64": // Go runs on none without NEON.
		return NEON
	case !x.HasAVX2 || !x.HasFMA:
		return Generic
	case x.HasAVX512F && x.HasAVX512DQ && x.HasAVX512VL && x.HasAVX512BW:
		return AVX512
	default:
		return AVX2
	}
}

// Detect returns the level that BLOCKSTEP_KERNEL forces, or else the best supported.
func Detect() (Level, error) {
	name := os.Getenv("BLOCKSTEP_KERNEL")
	if name == "" {
		return Supported(), nil
	}
	level, err := ParseLevel(name)
	if err != nil {
		return Generic, fmt.Errorf("BLOCKSTEP_KERNEL: %w", err)
	}
	if !Supported().Includes(level) {
		return Generic, fmt.Errorf("BLOCKSTEP_KERNEL: this processor lacks %s; unset it to use %s", level, Supported())
	}
	return level, nil
}
