// Cost prints, as JSON, what the planner's cost model predicts for an iteration
// of the job in a result.json. The benchmarks hold no formula of their own.
package main

import (
	"cmp"
	"encoding/json"
	"flag"
	"log"
	"os"

	"google.golang.org/protobuf/encoding/protojson"

	"github.com/blockstep/blockstep/internal/dist/cost"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/catalog"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

type prediction struct {
	Flops    float64 `json:"flops"`
	Streamed float64 `json:"streamed"`
	Bytes    float64 `json:"bytes"`
	Messages float64 `json:"messages"`
	Seconds  float64 `json:"seconds"`

	FlopsPerSecond       float64 `json:"flops_per_second"`
	MemoryBytesPerSecond float64 `json:"memory_bytes_per_second"`
	ByteSeconds          float64 `json:"byte_seconds"`
	MessageSeconds       float64 `json:"message_seconds"`
}

func main() {
	log.SetFlags(0)
	workers := flag.Int("workers", 1, "workers of one core each, on one machine")
	flag.Parse()
	if flag.NArg() != 1 || *workers < 1 {
		log.Fatal("usage: cost [flags] result.json")
	}
	plan, err := readPlan(flag.Arg(0))
	if err != nil {
		log.Fatal(err)
	}
	load := cost.LoadOf(plan.Work, *workers)
	p := prediction{
		Flops: load.Flops, Streamed: load.Streamed,
		Bytes: load.Bytes, Messages: load.Messages, Seconds: load.Seconds(1, cost.Loopback),
		FlopsPerSecond: cost.FlopsPerSecond, MemoryBytesPerSecond: cost.MemoryBytesPerSecond,
		ByteSeconds: cost.ByteSeconds, MessageSeconds: cost.MessageSeconds,
	}
	if err := json.NewEncoder(os.Stdout).Encode(p); err != nil {
		log.Fatal(err)
	}
}

func readPlan(path string) (model.Plan, error) {
	var result pb.Result
	text, err := os.ReadFile(path)
	err = cmp.Or(err, protojson.Unmarshal(text, &result))
	if err != nil {
		return model.Plan{}, err
	}
	m, err := catalog.For(result.GetParameters())
	if err != nil {
		return model.Plan{}, err
	}
	return m.Plan(result.GetParameters(), result.GetDataset())
}
