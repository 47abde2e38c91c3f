package store

import (
	"crypto/sha256"
	"encoding/hex"
	"hash"
	"io"
	"math"
	"slices"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/spool"
	"github.com/blockstep/blockstep/internal/raw"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// A contentHash takes each array of a series apart, so that an id does not depend on the partition.
type contentHash struct {
	lengths, indices, values hash.Hash
	hasMissing               bool
}

func newContentHash(s *pb.Summary) *contentHash {
	return &contentHash{sha256.New(), sha256.New(), sha256.New(), s.GetMissing() > 0}
}

// unifyMissing gives every NaN of the block the same bits, since they all mean the same.
func (h *contentHash) unifyMissing(b *blocks.Block) {
	if h.hasMissing {
		b.Values = slices.Clone(b.Values)
		for k, value := range b.Values {
			if math.IsNaN(value) {
				b.Values[k] = math.NaN()
			}
		}
	}
}

func (h *contentHash) add(b *blocks.Block) {
	if b.Sparse() {
		lengths := make([]int32, b.Rows)
		for i := range lengths {
			lengths[i] = int32(b.Starts[i+1] - b.Starts[i])
		}
		h.lengths.Write(raw.Bytes(lengths))
		h.indices.Write(raw.Bytes(b.Indices))
	}
	h.values.Write(raw.Bytes(b.Values))
}

func datasetID(m *spool.Matrix, data, targets *contentHash) string {
	h, info := sha256.New(), m.Info()
	number := func(n int) { h.Write(raw.Bytes([]int{n})) }
	words := func(list ...string) {
		number(len(list))
		for _, word := range list {
			number(len(word))
			_, _ = io.WriteString(h, word)
		}
	}
	base := -1
	if reading := info.GetReading(); reading != nil && reading.IndexBase != nil {
		base = int(reading.GetIndexBase())
	}
	for _, n := range []int{datasetVersion, m.Data.Rows, m.Data.Cols, base, len(info.GetTargets())} {
		number(n)
	}
	for _, part := range []hash.Hash{data.lengths, data.indices, data.values, targets.values} {
		h.Write(part.Sum(nil))
	}
	words(m.RowNames...)
	words(m.ColNames...)
	for _, target := range info.GetTargets() {
		words(target.GetName())
		words(target.GetClasses()...)
	}
	return hex.EncodeToString(h.Sum(nil)[:16])
}
