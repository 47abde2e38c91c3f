package coordinator

import (
	"context"
	"path"
	"strings"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"google.golang.org/grpc"
	"google.golang.org/grpc/status"

	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

type metrics struct {
	leading                  atomic.Pointer[leader]
	calls, ended, recoveries *prometheus.CounterVec
	workerSeconds            *prometheus.CounterVec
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
		workerSeconds: counter("blockstep_user_worker_seconds_total",
			"Time for which a user's jobs have held workers, added as they give them back.", "user"),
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
				return float64(value(l.describe(context.Background())))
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
	if registry != nil {
		registry.MustRegister(useCollector{&m.leading})
	}
	return m
}

// A useCollector shows what each named user has now.
type useCollector struct{ leading *atomic.Pointer[leader] }

var (
	userJobs    = userGauge("blockstep_user_jobs", "A user's jobs that have not ended.")
	userTasks   = userGauge("blockstep_user_tasks", "A user's tasks that have not ended.")
	userWorkers = userGauge("blockstep_user_workers", "Workers that a user's jobs hold, once for each job.")
	userStorage = userGauge("blockstep_user_storage_bytes", "What a user keeps, as their quota counts it.")
)

func userGauge(name, help string) *prometheus.Desc {
	return prometheus.NewDesc(name, help, []string{"user"}, nil)
}

func (useCollector) Describe(to chan<- *prometheus.Desc) {
	for _, gauge := range []*prometheus.Desc{userJobs, userTasks, userWorkers, userStorage} {
		to <- gauge
	}
}

func (u useCollector) Collect(to chan<- prometheus.Metric) {
	l := u.leading.Load()
	if l == nil {
		return
	}
	l.mu.Lock()
	workers := l.workersHeld()
	l.mu.Unlock()
	for user, has := range l.uses() {
		to <- prometheus.MustNewConstMetric(userJobs, prometheus.GaugeValue, float64(has.jobs), user)
		to <- prometheus.MustNewConstMetric(userTasks, prometheus.GaugeValue, float64(has.tasks), user)
		to <- prometheus.MustNewConstMetric(userWorkers, prometheus.GaugeValue, float64(workers[user]), user)
		to <- prometheus.MustNewConstMetric(userStorage, prometheus.GaugeValue, float64(has.bytes), user)
	}
}

func (m *metrics) held(c *claim) {
	if owner := c.submitted.GetOwner(); owner != "" {
		m.workerSeconds.WithLabelValues(owner).Add(float64(len(c.team)) * time.Since(c.since).Seconds())
	}
}

func (m *metrics) countUnary(
	ctx context.Context, req any, info *grpc.UnaryServerInfo, next grpc.UnaryHandler,
) (any, error) {
	response, err := next(ctx, req)
	m.called(info.FullMethod, err)
	return response, err
}

func (m *metrics) countStream(
	service any, stream grpc.ServerStream, info *grpc.StreamServerInfo, next grpc.StreamHandler,
) error {
	err := next(service, stream)
	m.called(info.FullMethod, err)
	return err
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
