package cost_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/blockstep/blockstep/internal/dist/cost"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func TestBytesAreThoseOfTheRowsThatRandomEntriesTouch(t *testing.T) {
	const rows, cols, entries = 40_000, 10_000, 400_000
	data := &pb.Dataset{Rows: rows, Cols: cols, Sparse: true, Summary: &pb.Summary{Entries: entries}}
	plan := cost.Work{ExchangeBytes: rows + cols, Halo: true} // a byte for each factor row
	random := rand.New(rand.NewPCG(1, 2))
	for _, workers := range []int{2, 16, 64} {
		foreign := 0
		for _, length := range []int{rows, cols} {
			seen := make([]bool, length)
			for range entries / workers {
				if i := random.IntN(length); i >= length/workers && !seen[i] {
					seen[i] = true
					foreign++
				}
			}
		}
		if got := cost.LoadOf(plan, data, workers).Bytes; math.Abs(got/float64(foreign)-1) > 0.02 {
			t.Errorf("%d workers: predicted %.0f rows, and counted %d", workers, got, foreign)
		}
	}
}

func TestOnlyWorkersThatExchangeFeelTheNetwork(t *testing.T) {
	plan := cost.Work{Flops: 1e9, ExchangeBytes: 1e6, Collectives: 3}
	slow := cost.Network{BytesPerSecond: 1e6, Delay: 1}
	// Two workers receive half of the bytes and wait four times; eight sum through a hub.
	for workers, want := range map[int]float64{1: 0, 2: 0.5 + 4, 8: 0.875 + 8} {
		load := cost.LoadOf(plan, nil, workers)
		if got := load.Seconds(2, slow) - load.Seconds(2, cost.Loopback); math.Abs(got-want) > 1e-9 {
			t.Errorf("%d workers: the network adds %v s, not %v", workers, got, want)
		}
	}
}
