// Package packtest keeps packs in memory, for tests.
package packtest

import (
	"cmp"
	"slices"

	"github.com/blockstep/blockstep/internal/storage/pack"
)

// Pieces is a pack.Source in memory.
type Pieces []pack.Piece

// Read implements pack.Source.
func (all Pieces) Read(name string, first, end int) ([]pack.Piece, error) {
	var found []pack.Piece
	for _, piece := range all {
		if piece.Name == name && first <= piece.Index && piece.Index < end {
			found = append(found, piece)
		}
	}
	slices.SortFunc(found, func(a, b pack.Piece) int { return cmp.Compare(a.Index, b.Index) })
	return found, nil
}
