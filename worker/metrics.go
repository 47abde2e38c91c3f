package worker

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

type metrics struct {
	jobs    prometheus.Gauge
	seconds *prometheus.CounterVec
	bytes   prometheus.Counter
}

func newMetrics(registry prometheus.Registerer) *metrics {
	factory := promauto.With(registry)
	return &metrics{
		jobs: factory.NewGauge(prometheus.GaugeOpts{
			Name: "blockstep_worker_jobs", Help: "Jobs that this worker is running.",
		}),
		seconds: factory.NewCounterVec(prometheus.CounterOpts{
			Name: "blockstep_worker_seconds_total",
			Help: "This worker's time in rounds, by activity: compute, exchange or wait.",
		}, []string{"activity"}),
		bytes: factory.NewCounter(prometheus.CounterOpts{
			Name: "blockstep_worker_sent_bytes_total", Help: "Bytes sent to other workers.",
		}),
	}
}

// spent counts the difference between two of an epoch's totals.
func (m *metrics) spent(before, now *pb.JobWorker) {
	m.seconds.WithLabelValues("compute").Add(max(0, now.GetComputeSeconds()-before.GetComputeSeconds()))
	m.seconds.WithLabelValues("exchange").Add(max(0, now.GetExchangeSeconds()-before.GetExchangeSeconds()))
	m.seconds.WithLabelValues("wait").Add(max(0, now.GetWaitSeconds()-before.GetWaitSeconds()))
	m.bytes.Add(float64(now.GetBytesSent() - before.GetBytesSent()))
}
