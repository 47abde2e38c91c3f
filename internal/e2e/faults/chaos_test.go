package faults

import (
	"context"
	"flag"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/blockstep/blockstep/coordinator"
	"github.com/blockstep/blockstep/internal/failpoint"
	"github.com/blockstep/blockstep/internal/testutil/fakes3"
	"github.com/blockstep/blockstep/internal/testutil/testcluster"
	"github.com/blockstep/blockstep/worker"
)

var (
	schedules = flag.Int("chaos.schedules", 4, "how many fault schedules to run")
	firstSeed = flag.Uint64("chaos.seed", 1, "the first schedule's seed; 0 draws one")
)

// schedulesAtOnce overlaps the waits for leases, which are most of a schedule's time.
const schedulesAtOnce = 4

func TestChaos(t *testing.T) {
	_, err := undisturbed()
	testcluster.Check(t, err)
	// Paced, a job lasts about as long as its schedule's faults.
	defer failpoint.SetStep(func(int) { time.Sleep(2 * time.Millisecond) })()
	seed := *firstSeed
	if seed == 0 {
		seed = rand.Uint64N(1e9)
	}
	t.Logf("%d schedules from -chaos.seed=%d", *schedules, seed)
	before, descriptors := goleak.IgnoreCurrent(), openFiles()
	var next atomic.Uint64
	var running sync.WaitGroup
	for range schedulesAtOnce {
		running.Go(func() {
			for k := next.Add(1) - 1; k < uint64(*schedules); k = next.Add(1) - 1 {
				t.Run(fmt.Sprint("seed=", seed+k), func(t *testing.T) { runSchedule(t, seed+k) })
			}
		})
	}
	running.Wait()
	var leaked error
	defer func() { testcluster.Check(t, leaked) }()
	testcluster.Await(t, "goroutines to end", func() bool { leaked = goleak.Find(before); return leaked == nil })
	testcluster.Await(t, "files to be closed", func() bool { return openFiles() <= descriptors })
}

// openFiles counts this process's descriptors, where the system lists them.
func openFiles() int {
	entries, _ := os.ReadDir("/proc/self/fd")
	return len(entries)
}

// chaos is a cluster whose members can be cut off, as well as stopped.
type chaos struct {
	*testcluster.Cluster
	t            *testing.T
	random       *rand.Rand
	coordinators [2]*chaosMember
	workers      [4]*chaosMember
	bucket       *fakes3.Server // nil if the store is a directory
	dir          string
	jobs         []string
	background   sync.WaitGroup
}

type chaosMember struct {
	server interface {
		Ready(context.Context) error
		Drain(context.Context) error
		Close() error
	}
	cables  []*testcluster.Proxy
	bucket  *fakes3.Server // its own way to the cluster's
	replace func()
}

func (m *chaosMember) each(action func(*testcluster.Proxy)) {
	for _, cable := range m.cables {
		action(cable)
	}
}

func (c *chaos) etcdCable() *testcluster.Proxy {
	return testcluster.NewProxy(c.t, strings.TrimPrefix(c.Etcd[0], "http://"))
}

// storeCable returns a new member's store, and on S3 the server that it alone uses.
func (c *chaos) storeCable() (string, *fakes3.Server) {
	if c.bucket == nil {
		return "file://" + filepath.ToSlash(c.dir) + "?" + hasty, nil
	}
	own := c.bucket.Another()
	return own.URL("") + hasty, own
}

func (c *chaos) startCoordinator(slot int) {
	toEtcd := c.etcdCable()
	store, bucket := c.storeCable()
	c.coordinators[slot] = &chaosMember{
		server: c.AddCoordinator(coordinator.Config{
			Listen: c.Addresses[slot], Etcd: []string{toEtcd.Addr}, Store: store, RoundTime: 20 * time.Millisecond,
		}),
		cables: []*testcluster.Proxy{toEtcd}, bucket: bucket, replace: func() { c.startCoordinator(slot) },
	}
}

func (c *chaos) startWorker(slot int) {
	address := testcluster.FreeAddress(c.t)
	toEtcd, inward := c.etcdCable(), testcluster.NewProxy(c.t, address)
	store, bucket := c.storeCable()
	c.workers[slot] = &chaosMember{
		server: c.AddWorker(worker.Config{
			Listen: address, Advertise: inward.Addr, Etcd: []string{toEtcd.Addr}, Store: store,
		}),
		cables: []*testcluster.Proxy{toEtcd, inward}, bucket: bucket, replace: func() { c.startWorker(slot) },
	}
}

// submit gives half the jobs all four workers, which form a 2 x 2 grid until one is lost.
func (c *chaos) submit() {
	c.jobs = append(c.jobs, submit(c.t, c.Cluster, closelySaved(min(1+c.random.Int32N(6), int32(len(c.workers))))))
}

// strike applies one random fault, and names it.
func (c *chaos) strike() string {
	target, name := c.workers[c.random.IntN(len(c.workers))], "a worker"
	if c.random.IntN(3) == 0 {
		target, name = c.coordinators[c.random.IntN(len(c.coordinators))], "a coordinator"
	}
	switch c.random.IntN(11) {
	case 0, 1:
		_ = target.server.Close()
		target.replace()
		return "stop " + name
	case 2:
		target.each((*testcluster.Proxy).Freeze)
		_ = target.server.Close()
		target.replace()
		return "pull the plug on " + name
	case 3:
		ctx, cancel := context.WithTimeout(c.t.Context(), c.Lease)
		defer cancel()
		_, _ = target.server.Drain(ctx), target.server.Close()
		target.replace()
		return "drain " + name
	case 4:
		length := time.Duration(c.random.Float64() * 2.5 * float64(c.Lease))
		target.each((*testcluster.Proxy).Freeze)
		c.background.Go(func() { time.Sleep(length); target.each((*testcluster.Proxy).Thaw) })
		return fmt.Sprintf("cut off %s for %v", name, length)
	case 5:
		c.RestartEtcd()
		return "restart etcd"
	case 6:
		// A kill follows, or the damage would never be seen.
		parts, _ := filepath.Glob(filepath.Join(c.Store, "*", "checkpoints", "*", "part-0000"))
		for _, part := range parts {
			_ = flipLastByte(part) // It may have been replaced already.
		}
		_ = target.server.Close()
		target.replace()
		return "damage the checkpoints and stop " + name
	case 7:
		c.submit()
		return "submit another job"
	default:
		return c.strikeStore(target, name)
	}
}

var storeFaults = []struct {
	name  string
	fault fakes3.Fault
}{
	{"fails", fakes3.Fail}, {"throttles", fakes3.Throttle}, {"hangs", fakes3.Hang}, {"denies", fakes3.Deny},
	{"cuts answers short", fakes3.CutShort}, {"stalls", fakes3.Stall},
}

// strikeStore makes the store misbehave for a time, towards the target or towards all.
func (c *chaos) strikeStore(target *chaosMember, name string) string {
	length := time.Duration(c.random.Float64() * 1.5 * float64(c.Lease))
	if c.bucket == nil {
		// A member that starts now would take the empty mount point for another store, so nothing else happens.
		c.awaitJoined()
		defer unmount(c.t, c.dir)()
		time.Sleep(length)
		return fmt.Sprintf("the volume was away for %v", length)
	}
	targets := []*chaosMember{target}
	if c.random.IntN(2) == 0 {
		targets, name = slices.Concat(c.coordinators[:], c.workers[:]), "all"
	}
	last := func(fault fakes3.Fault, length time.Duration) (over func()) {
		for _, m := range targets {
			m.bucket.Inject(fault)
		}
		return func() {
			time.Sleep(length)
			for _, m := range targets {
				m.bucket.Heal()
			}
		}
	}
	k := c.random.IntN(len(storeFaults) + 1)
	if k == len(storeFaults) { // A store that stays full fails jobs and refuses submissions, as it should.
		last(fakes3.Full, length/5)()
		return fmt.Sprintf("the store was full for %s for %v", name, length/5)
	}
	c.background.Go(last(storeFaults[k].fault, length))
	return fmt.Sprintf("the store %s for %s for %v", storeFaults[k].name, name, length)
}

func (c *chaos) awaitJoined() {
	for _, m := range slices.Concat(c.coordinators[:], c.workers[:]) {
		testcluster.Await(c.t, "a member to join", func() bool { return m.server.Ready(c.t.Context()) == nil })
	}
}

func runSchedule(t *testing.T, seed uint64) {
	c := &chaos{Cluster: testcluster.New(t), t: t, random: rand.New(rand.NewPCG(seed, 0))}
	c.Lease, c.dir = time.Second, c.Store
	if seed%2 == 0 {
		c.bucket = fakes3.New(t)
	}
	defer c.background.Wait()
	for slot := range c.coordinators {
		c.startCoordinator(slot)
	}
	for slot := range c.workers {
		c.startWorker(slot)
	}
	c.submit()
	start := time.Now()
	for range 2 + c.random.IntN(4) {
		time.Sleep(time.Duration(c.random.IntN(300)) * time.Millisecond) // The moment is part of the schedule.
		t.Logf("%.1f s: %s", time.Since(start).Seconds(), c.strike())
	}
	for _, id := range c.jobs {
		expectUndisturbed(t, c.Cluster, id)
		t.Logf("%.1f s: job %s is done:\n%s", time.Since(start).Seconds(), id, testcluster.Events(c.Now(id)))
	}
	c.background.Wait()
	for _, id := range c.jobs {
		testcluster.Check(t, c.Delete(t.Context(), id))
	}
	testcluster.Await(t, "the store to empty", c.storeIsEmpty)
}

func (c *chaos) storeIsEmpty() bool {
	if c.bucket == nil {
		return len(leftovers(c.dir)) == 0
	}
	listed := c.bucket.Get("?list-type=2")
	return strings.Count(listed, "</Key>") == strings.Count(listed, "/marker</Key>")
}

func leftovers(store string) (files []string) {
	_ = filepath.WalkDir(store, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && entry.Name() != "marker" {
			files = append(files, path)
		}
		return nil
	})
	return files
}
