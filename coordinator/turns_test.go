package coordinator

import (
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/blockstep/blockstep/internal/control/clusterpb"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// A line is a leader's queue by itself, before workers of one slot.
type line struct {
	*leader
	t      *testing.T
	claims map[string]*claim
}

func newLine(t *testing.T, workers int) *line {
	l := &leader{
		Coordinator: &Coordinator{metrics: newMetrics(nil)}, granted: map[*claim]bool{}, lastTurn: map[string]int64{},
		shifted: make(chan struct{}),
	}
	for k := range workers {
		l.members.Workers = append(l.members.Workers, &clusterpb.WorkerRecord{
			Id: fmt.Sprint(k), Threads: 1, Slots: 1, MemoryBytes: 1 << 30, Kernel: "generic", Architecture: runtime.GOARCH,
		})
	}
	return &line{l, t, map[string]*claim{}}
}

// add queues a job, whose name's first letter is its owner.
func (l *line) add(name string, workers int, priority int32) {
	submitted := &pb.Job{
		Id: name, Owner: name[:1], CreateTime: timestamppb.New(time.Unix(int64(len(l.claims)), 0)),
		Request: &pb.SubmitJobRequest{Options: &pb.Options{Priority: priority}},
	}
	c := &claim{
		job: newJob(&clusterpb.JobRecord{Job: submitted}), submitted: submitted, granted: make(chan struct{}),
		demand: demand{requested: workers, memory: 1, blocks: 64},
	}
	l.claims[name] = c
	l.reschedule(func() { l.queue = append(l.queue, c) })
}

func (l *line) running() string {
	var names []string
	for c := range l.granted {
		names = append(names, c.job.id)
	}
	slices.Sort(names)
	return strings.Join(names, " ")
}

// end ends a job, and checks which run then.
func (l *line) end(name, want string) {
	l.t.Helper()
	l.release(l.claims[name])
	if got := l.running(); got != want {
		l.t.Fatalf("after %s run %q, not %q", name, got, want)
	}
}

func (l *line) waits(name, words string) {
	l.t.Helper()
	if view, _ := l.claims[name].job.view(); !strings.Contains(view.GetMessage(), words) {
		l.t.Errorf("%s says %q, not %q", name, view.GetMessage(), words)
	}
}

func TestUsersTakeTurnsAndPriorityOrdersTheirOwn(t *testing.T) {
	l := newLine(t, 1)
	for k := range 200 {
		l.add(fmt.Sprint("a", k), 1, 0)
	}
	l.add("a-urgent", 1, 9)
	l.add("b-idle", 1, -1)
	l.add("b0", 1, 0)
	l.add("c0", 1, 100)
	l.waits("b0", "other jobs are using")
	l.waits("b-idle", "higher priority")
	l.waits("c0", "another user's job is next")
	l.end("a0", "b0")
	l.end("b0", "c0")
	l.end("c0", "a-urgent")
	l.end("a-urgent", "b-idle")
	l.end("b-idle", "a1")
}

func TestTheUserWithFewerWorkersGoesFirst(t *testing.T) {
	l := newLine(t, 3)
	for _, name := range []string{"a0", "a1", "a2", "a3", "b0", "b1", "b2"} {
		l.add(name, 1, 0)
	}
	l.end("a0", "a1 a2 b0")
	l.end("b0", "a1 a2 b1")
	l.end("a1", "a2 a3 b1")
}

func TestNarrowJobsDoNotStarveAWideOne(t *testing.T) {
	// Each narrow job has the better turn: as a newcomer's, or by its priority.
	for _, owners := range []string{"defghijk", "wwwwwwww"} {
		l := newLine(t, 2)
		names := []string{"b", "c"}
		l.add("b", 1, 0)
		l.add("w-earlier", 1, 0)
		l.add("c", 1, 0)
		l.end("w-earlier", "b c")
		l.add("wide", 2, 0)
		for k := 0; l.running() != "wide"; k++ {
			if k > mostPasses+1 {
				t.Fatalf("%s still run, of %s", l.running(), owners)
			}
			names = append(names, fmt.Sprint(owners[k:k+1], k))
			l.add(names[k+2], 1, 5)
			l.release(l.claims[names[k]])
		}
	}
}

func TestAJobBehindItsOwnersOwnHoldsBackNobodyElse(t *testing.T) {
	l := newLine(t, 3)
	l.add("a-long", 1, 0)
	l.add("a-wide", 3, 0)
	l.add("a-later", 1, 0)
	l.add("b-long", 1, 0)
	for k := range 2 * mostPasses {
		name := fmt.Sprint("b", k)
		l.add(name, 1, 0)
		if got := l.running(); got != "a-long b-long "+name {
			t.Fatalf("%s run", got)
		}
		l.end(name, "a-long b-long")
	}
	l.end("a-long", "b-long")
	l.end("b-long", "a-wide")
}
