package worker

import (
	"runtime/debug"
	runtimemetrics "runtime/metrics"
)

const (
	// A job with this many entries on one worker fills a good part of its memory.
	manyEntries = 1 << 24
	muchGarbage = 128 << 20
)

// freeGarbage returns what a large job has let go, such as old checkpoints. The
// collector would let that grow as large as the blocks, though a pass over so
// few pointers takes only milliseconds.
func (e *epoch) freeGarbage() {
	if e.entries < manyEntries {
		return
	}
	heap := []runtimemetrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}, {Name: "/gc/heap/live:bytes"}}
	runtimemetrics.Read(heap)
	if heap[0].Value.Uint64() > heap[1].Value.Uint64()+muchGarbage {
		debug.FreeOSMemory()
	}
}
