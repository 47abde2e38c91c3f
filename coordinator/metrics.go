package coordinator

import (
	"path"
	"strings"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"google.golang.org/grpc/status"

	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

type metrics struct {
	leading                  atomic.Pointer[leader]
	calls, ended, recoveries *prometheus.CounterVec
	rounds                   *prometheus.HistogramVec
	checkpoints              prometheus.Histogram
}

func newMetrics(registry prometheus.Registerer) *metrics {
	factory := promauto.With(registry)
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return factory.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	buckets := prometheus.ExponentialBuckets(0.001, 4, 9)
	m := &metrics{
		calls:      counter("blockstep_api_calls_total", "API calls, by method and status code.", "method", "code"),
		ended:      counter("blockstep_jobs_ended_total", "Jobs that have ended, by model and state.", "model", "state"),
		recoveries: counter("blockstep_recoveries_total", "Epochs that a job had to replace, by cause.", "cause"),
		rounds: factory.NewHistogramVec(prometheus.HistogramOpts{
			Name: "blockstep_round_seconds", Buckets: buckets,
			Help: "A round's time on its first worker, by part: compute, exchange, or barrier with its wait for peers.",
		}, []string{"part"}),
		checkpoints: factory.NewHistogram(prometheus.HistogramOpts{
			Name: "blockstep_checkpoint_seconds", Help: "Time to write a checkpoint.", Buckets: buckets,
		}),
	}
	// A standby reports 0 for these, so that sums over coordinators are right.
	gauge := func(name, help string, value func(*pb.Cluster) int) {
		factory.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 {
			if l := m.leading.Load(); l != nil {
				return float64(value(l.describe()))
			}
			return 0
		})
	}
	gauge("blockstep_leader", "1 on the leader.", func(*pb.Cluster) int { return 1 })
	gauge("blockstep_workers", "Workers that hold a lease.", func(c *pb.Cluster) int { return len(c.GetWorkers()) })
	gauge("blockstep_jobs_pending", "Jobs that wait for workers.", func(c *pb.Cluster) int {
		return int(c.GetPendingJobs())
	})
	gauge("blockstep_jobs_running", "Jobs that have workers.", func(c *pb.Cluster) int { return int(c.GetRunningJobs()) })
	return m
}

func (m *metrics) called(method string, err error) {
	m.calls.WithLabelValues(path.Base(method), status.Code(err).String()).Inc()
}

func (m *metrics) recovered(cause pb.JobEventKind) {
	m.recoveries.WithLabelValues(strings.ToLower(strings.TrimPrefix(cause.String(), "JOB_EVENT_KIND_"))).Inc()
}

// round observes the difference between two of a worker's totals.
func (m *metrics) round(before, now *pb.JobWorker, commit time.Duration) {
	m.rounds.WithLabelValues("compute").Observe(now.GetComputeSeconds() - before.GetComputeSeconds())
	m.rounds.WithLabelValues("exchange").Observe(now.GetExchangeSeconds() - before.GetExchangeSeconds())
	m.rounds.WithLabelValues("barrier").Observe(now.GetWaitSeconds() - before.GetWaitSeconds() + commit.Seconds())
}
