// Package spool builds a matrix of any size in bounded memory: what does not
// fit goes to temporary files.
//
// A Dense or Sparse builder gives a Grid, which holds only numbers. Assemble
// joins grids with their names into a Matrix, ready for the store.
package spool

import (
	"cmp"
	"math"

	"github.com/blockstep/blockstep/internal/fault"
)

const (
	// MaxSide bounds the rows and the columns, whose indices are int32.
	MaxSide = math.MaxInt32
	// MaxEntries bounds the stored entries.
	MaxEntries = 1 << 36

	defaultMemory = 64 << 20
	// Empty rows cost memory but no bytes of a file, so a side beyond defaultFreeSide
	// needs an entry for every sidePerEntry rows or columns.
	defaultFreeSide = 1 << 25
	sidePerEntry    = 64
)

// Config says where a builder spills and what it accepts. The zero value is ready for use.
type Config struct {
	// TempDir takes the temporary files; empty means the system's folder.
	TempDir string
	// Memory is the size in bytes at which an array moves to a file. Zero means 64 MiB.
	Memory int
	// MaxEntries, if not zero, lowers the limit on stored entries.
	MaxEntries int64
	// FreeSide, if not zero, is the longest side allowed however few the entries.
	FreeSide int
}

func (c Config) memory() int { return cmp.Or(c.Memory, defaultMemory) }

func (c Config) checkEntries(entries int) error {
	if limit := min(cmp.Or(c.MaxEntries, MaxEntries), MaxEntries); int64(entries) > limit {
		return fault.Inputf("input", "the matrix has more than the limit of %d stored entries", limit)
	}
	return nil
}

// CheckShape refuses a matrix that is past a limit.
func (c Config) CheckShape(rows, cols, entries int) error {
	switch side := max(rows, cols); {
	case min(rows, cols, entries) < 0:
		return fault.Inputf("input", "a matrix cannot be %d x %d with %d entries", rows, cols, entries)
	case side > MaxSide:
		return fault.Inputf("input", "the matrix is %d x %d, past the limit of %d rows or columns", rows, cols, MaxSide)
	case side > cmp.Or(c.FreeSide, defaultFreeSide) && side/sidePerEntry > entries:
		return fault.Inputf("input", "the matrix is %d x %d with only %d entries, past the limit for one so empty: "+
			"number its rows and columns without gaps, or give them as ids with --triplets", rows, cols, entries)
	}
	return c.checkEntries(entries)
}
