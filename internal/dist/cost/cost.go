// Package cost predicts the time of an iteration on any number of workers. The
// planner chooses a job's workers by it, and the benchmarks check and extend it.
package cost

import (
	"math"

	"github.com/blockstep/blockstep/internal/dist/collective"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// What a core achieves, as bench/suite_scale.py measures it. These choose a count of workers, never a result.
const (
	// FlopsPerSecond is its arithmetic on sparse data.
	FlopsPerSecond = 24e9
	// ByteSeconds is what it takes to send one byte of factor rows and to receive another.
	ByteSeconds = 1.4e-9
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
	// Flops is the arithmetic that workers divide, ExchangeBytes what one of many
	// receives, and Collectives how often they wait for each other.
	Flops, ExchangeBytes float64
	Collectives          int
	// Halo says that ExchangeBytes are factor rows, of which a worker with sparse
	// data receives only those that its entries touch.
	Halo bool
}

// A Load is one worker's part of an iteration.
type Load struct {
	Flops float64
	// Bytes is what it receives, from so many Peers.
	Bytes, Peers float64
	// Waits is how often it waits for them, each time for Hops messages in a row.
	Waits, Hops float64
}

// LoadOf divides an iteration on some data among workers.
func LoadOf(work Work, data *pb.Dataset, workers int) Load {
	n := float64(workers)
	load := Load{Flops: work.Flops / n}
	if workers == 1 {
		return load
	}
	load.Bytes, load.Peers = work.ExchangeBytes*(n-1)/n, n-1
	if work.Halo && data.GetSparse() {
		load.Bytes *= touched(data, n)
	}
	// Besides the model's collectives, worker 0 tells whether the round is over.
	load.Waits, load.Hops = float64(work.Collectives+1), float64(collective.SumHops(workers))
	return load
}

// touched returns the share of all factor rows that one worker's entries name, if they lie at random.
func touched(data *pb.Dataset, workers float64) float64 {
	entries := float64(data.GetSummary().GetEntries()) / workers
	rows, cols := max(1, float64(data.GetRows())), max(1, float64(data.GetCols()))
	return -(rows*math.Expm1(-entries/rows) + cols*math.Expm1(-entries/cols)) / (rows + cols)
}

// Seconds predicts the load's time on a worker with some cores. It gives no
// credit for rows that travel during the arithmetic, or without their zeros.
func (l Load) Seconds(cores float64, network Network) float64 {
	arithmetic := l.Flops / (cores * FlopsPerSecond)
	if l.Peers == 0 {
		return arithmetic
	}
	// One core at a time serves a peer.
	handling := (l.Bytes*ByteSeconds + l.Waits*l.Peers*MessageSeconds) / min(cores, l.Peers)
	travel := l.Bytes/network.BytesPerSecond + l.Waits*l.Hops*network.Delay
	return arithmetic + handling + travel
}
