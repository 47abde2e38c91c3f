// Package cost predicts the time of an iteration on any number of workers. The
// planner chooses a job's workers by it, and the benchmarks check and extend it.
package cost

import (
	"math"

	"github.com/blockstep/blockstep/internal/dist/collective"
)

// What a core achieves, as bench/suite_cost.py measures it. These choose a count of workers, never a result.
const (
	// FlopsPerSecond is its arithmetic on sparse data.
	FlopsPerSecond = 58e9
	// MemoryBytesPerSecond is how fast it reads what does not fit in cacheBytes, on top of the arithmetic.
	MemoryBytesPerSecond, cacheBytes = 6e9, 32e6
	// ByteSeconds is what it takes to send one byte of factor rows and to receive another.
	ByteSeconds = 3.5e-9
	// MessageSeconds is what it takes to send a short message and to receive another.
	MessageSeconds = 100e-6
)

// A Network joins workers.
type Network struct {
	BytesPerSecond float64
	// Delay is one way, in seconds.
	Delay float64
}

var (
	// Loopback costs only the cores' time.
	Loopback = Network{BytesPerSecond: math.Inf(1)}
	// Ethernet is what the planner assumes between hosts: 10 Gbit/s.
	Ethernet = Network{BytesPerSecond: 10e9 / 8, Delay: 50e-6}
)

// Work is what a typical iteration takes.
type Work struct {
	// Flops is the arithmetic that workers divide, and Collectives how often they wait for each other.
	Flops       float64
	Collectives int
	// ExchangeBytes is what one of many workers receives, apart from its halos.
	ExchangeBytes float64
	// Layout is that of Matrix. RowBytes travel for each factor row in a halo.
	Layout   Layout
	Matrix   Matrix
	RowBytes float64
}

// A Load is one worker's part of an iteration.
type Load struct {
	// Flops is its arithmetic, and Streamed the bytes that this reads from beyond the cache.
	Flops, Streamed float64
	// Bytes is what it receives, in so many Messages from so many Peers.
	Bytes, Messages, Peers float64
	// Hops is how many messages in a row it waits for.
	Hops float64
}

// LoadOf divides an iteration among workers.
func LoadOf(work Work, workers int) Load {
	// An iteration reads both copies of the entries, and its factors about three times for each that they travel.
	m, n := work.Matrix, float64(workers)
	read := 24*float64(m.Entries) + 3*work.RowBytes*float64(m.Rows+m.Cols)
	load := Load{Flops: work.Flops / n, Streamed: max(0, read/n-cacheBytes)}
	if workers == 1 {
		return load
	}
	waits := float64(work.Collectives)
	load.Bytes, load.Peers = work.ExchangeBytes*(n-1)/n+work.RowBytes*work.HaloRows(workers), n-1
	load.Messages, load.Hops = waits*min(n-1, collective.MaxNeighbours), waits*float64(collective.SumHops(workers))
	if grid := work.Grid(workers); work.Layout == Tiles {
		load.Peers = float64(grid.Rows + grid.Cols - 2)
	}
	if work.RowBytes > 0 { // Rows go out, and rows or their products come back.
		load.Messages, load.Hops = load.Messages+2*load.Peers, load.Hops+1
	}
	return load
}

// Seconds predicts the load's time on a worker with some cores. It gives no
// credit for rows that travel during the arithmetic, or without their zeros.
func (l Load) Seconds(cores float64, network Network) float64 {
	arithmetic := (l.Flops/FlopsPerSecond + l.Streamed/MemoryBytesPerSecond) / cores
	if l.Peers == 0 {
		return arithmetic
	}
	// One core at a time serves a peer.
	handling := (l.Bytes*ByteSeconds + l.Messages*MessageSeconds) / min(cores, l.Peers)
	travel := l.Bytes/network.BytesPerSecond + l.Hops*network.Delay
	return arithmetic + handling + travel
}
