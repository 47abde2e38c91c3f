package coordinator

import (
	"fmt"
	"strings"
	"testing"

	"github.com/blockstep/blockstep/internal/dist/cost"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

const gib = 1 << 30

var (
	avx512 = processor{"amd64", kernel.AVX512}
	neon   = processor{"arm64", kernel.NEON}
)

// workers returns n idle workers named a, b, c..., after the changes to the first ones.
func workers(n int, changes ...func(*offer)) []offer {
	offers := make([]offer, n)
	for k := range offers {
		id := string(rune('a' + k))
		offers[k] = offer{id: id, host: id, hostCores: 2, threads: 2, processor: avx512, memory: 4 * gib, slots: 4}
		if k < len(changes) {
			changes[k](&offers[k])
		}
	}
	return offers
}

func ids(team []offer) (all string) {
	for _, o := range team {
		all += o.id
	}
	return all
}

var (
	talkative = model.Plan{Work: cost.Work{Flops: 2e8, ExchangeBytes: 11e6, Collectives: 4}}
	heavy     = model.Plan{Work: cost.Work{Flops: 1e11, ExchangeBytes: 2e6, Collectives: 4}}
)

func TestPlace(t *testing.T) {
	busy := func(o *offer) { o.jobs, o.reserved = 1, 3*gib }
	arm := func(o *offer) { o.processor = neon }
	here := func(o *offer) { o.host = "here" }
	oneThreadHere := func(o *offer) { o.host, o.threads = "here", 1 }
	for _, c := range []struct {
		name   string
		demand demand
		offers []offer
		want   string
		reason string
	}{
		{"exchange outweighs the work", demand{plan: talkative}, workers(4), "a", ""},
		{"heavy work takes all", demand{plan: heavy}, workers(4), "abcd", ""},
		{"workers on the same cores add none", demand{plan: heavy}, workers(3, here, here, here), "a", ""},
		{"as many as the host has cores", demand{plan: heavy}, workers(3, oneThreadHere, oneThreadHere, oneThreadHere), "ab",
			""},
		{"other hosts come first", demand{plan: heavy}, workers(4, here, here), "acd", ""},
		{"no more workers than blocks", demand{plan: heavy, blocks: 2}, workers(4), "ab", ""},
		{"a told count holds", demand{plan: talkative, requested: 3, blocks: 2}, workers(4), "abc", ""},
		{"idle workers come first", demand{plan: talkative}, workers(2, busy), "b", ""},
		{"a busy worker would slow the rest", demand{plan: heavy}, workers(4, busy), "bcd", ""},
		{"memory spreads a job", demand{plan: model.Plan{SplitBytes: 9 * gib}}, workers(4), "abc", ""},
		{"a started job makes do", demand{requested: 3, started: true}, workers(2), "ab", ""},
		{"the kernel level holds", demand{requested: 2, started: true, processor: avx512}, workers(2, func(o *offer) {
			o.processor.kernel = kernel.AVX2
		}), "b", ""},
		{"builds do not mix", demand{plan: heavy}, workers(3, func(o *offer) { o.version = "next" }), "bc", ""},
		{"architectures do not mix", demand{plan: heavy}, workers(5, arm, arm, arm), "abc", ""},
		{"the architecture holds", demand{plan: heavy, started: true, processor: neon}, workers(3, arm), "a", ""},
		{"it holds at the generic level", demand{
			plan: heavy, started: true, processor: processor{"amd64", kernel.Generic},
		}, workers(3, arm, arm), "c", ""},

		{"no worker", demand{}, nil, "", "the cluster has none"},
		{"too few for the first start", demand{requested: 3}, workers(2), "", "waiting for 3 workers: the cluster has 2"},
		{"slots are full", demand{}, workers(1, func(o *offer) { o.jobs = 4 }), "", "other jobs"},
		{"memory is taken", demand{plan: model.Plan{SharedBytes: 2 * gib}}, workers(1, busy), "", "other jobs"},
		{"memory is short", demand{plan: model.Plan{SharedBytes: 5 * gib}}, workers(2), "", "about 5.37 GB each"},
		{"the level is gone", demand{started: true, processor: avx512}, workers(1, func(o *offer) {
			o.processor.kernel = kernel.Generic
		}), "", "avx512"},
		{"the architecture is gone", demand{
			started: true, processor: processor{"arm64", kernel.Generic},
		}, workers(2), "", "arm64 with the generic kernels"},
		{"too few of either architecture", demand{requested: 2}, workers(2, arm), "", "one build and architecture"},
	} {
		t.Run(c.name, func(t *testing.T) {
			if c.demand.blocks == 0 {
				c.demand.blocks = 64
			}
			if got := ids(place(c.demand, c.offers)); got != c.want {
				t.Fatalf("placed on %q, not %q", got, c.want)
			}
			reason, busy := whyWaiting(c.demand, c.offers)
			if c.want == "" && (!strings.Contains(reason, c.reason) || busy != (c.reason == "other jobs")) {
				t.Errorf("waits because %q (busy: %v)", reason, busy)
			}
		})
	}
}

func TestShouldGrow(t *testing.T) {
	for _, c := range []struct {
		demand       demand
		current, all int
		want         bool
	}{
		{demand{plan: heavy}, 1, 2, true},
		{demand{plan: heavy}, 8, 9, false},
		{demand{plan: talkative}, 1, 4, false},
		{demand{plan: talkative, requested: 3}, 2, 3, true},
		{demand{plan: heavy, requested: 2}, 2, 4, false},
	} {
		c.demand.started, c.demand.blocks = true, 64
		if got := shouldGrow(c.demand, workers(c.current), workers(c.all)); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestTooLarge(t *testing.T) {
	large := model.Plan{SharedBytes: gib, SplitBytes: 12 * gib}
	for _, c := range []struct {
		plan               model.Plan
		requested, workers int
		want               string
	}{
		{large, 0, 0, ""},
		{large, 0, 5, ""},
		{large, 5, 2, ""},
		{large, 0, 2, "on 2 workers it needs about 8.48 GB each, and the largest offers 4.29 GB; run it on 5 such workers"},
		{large, 1, 8, "run it on 5 such workers"},
		{model.Plan{SharedBytes: 5 * gib}, 9, 2, "4.29 GB; give the workers more memory"},
	} {
		t.Run(fmt.Sprint(c.requested, c.workers), func(t *testing.T) {
			got := tooLarge(demand{plan: c.plan, requested: c.requested, blocks: 64}, workers(c.workers))
			if !strings.Contains(got, c.want) || (got == "") != (c.want == "") {
				t.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
}
