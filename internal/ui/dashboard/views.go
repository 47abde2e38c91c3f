package dashboard

import (
	"context"
	"fmt"
	"html/template"
	"slices"
	"time"

	"github.com/dustin/go-humanize"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/blockstep/blockstep/client"
	"github.com/blockstep/blockstep/internal/plain"
	"github.com/blockstep/blockstep/internal/ui/chart"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const jobsPerPage = 25

type overview struct {
	Cluster  *pb.Cluster
	Jobs     []*pb.Job
	NextPage string
	Workers  []workerRow
}

// A workerRow adds up a worker's shares of the running jobs.
type workerRow struct {
	*pb.Worker
	Blocks int32
	Split  split
}

// A split is milliseconds by activity.
type split struct{ Compute, Exchange, Wait int64 }

func (s split) add(w *pb.JobWorker) split {
	rounded := func(seconds float64) int64 { return int64(1000 * max(0, seconds)) }
	return split{s.Compute + rounded(w.GetComputeSeconds()), s.Exchange + rounded(w.GetExchangeSeconds()), s.Wait + rounded(w.GetWaitSeconds())}
}

func (s split) Total() int64 { return s.Compute + s.Exchange + s.Wait }

func (s split) String() string {
	percent := func(part int64) float64 { return 100 * float64(part) / float64(s.Total()) }
	return fmt.Sprintf("compute %.0f%%, exchange %.0f%%, waiting %.0f%%", percent(s.Compute), percent(s.Exchange), percent(s.Wait))
}

func loadOverview(ctx context.Context, api *client.Client, page string) (overview, error) {
	cluster, err := api.Cluster(ctx)
	if err != nil {
		return overview{}, err
	}
	listed, err := pb.NewJobServiceClient(api.Conn()).ListJobs(ctx, &pb.ListJobsRequest{PageSize: jobsPerPage, PageToken: page})
	if err != nil {
		return overview{}, err
	}
	var running []string
	for _, w := range cluster.GetWorkers() {
		running = append(running, w.GetJobIds()...)
	}
	slices.Sort(running)
	var shares []*pb.JobWorker
	for _, id := range slices.Compact(running) {
		job, _ := api.Job(ctx, id) // One that has just been deleted has no shares.
		shares = append(shares, job.GetWorkers()...)
	}
	view := overview{Cluster: cluster, Jobs: listed.GetJobs(), NextPage: listed.GetNextPageToken()}
	for _, w := range cluster.GetWorkers() {
		row := workerRow{Worker: w}
		for _, share := range shares {
			if share.GetId() == w.GetId() {
				row.Blocks, row.Split = row.Blocks+share.GetRowBlocks()+share.GetColBlocks(), row.Split.add(share)
			}
		}
		view.Workers = append(view.Workers, row)
	}
	return view, nil
}

type jobPage struct {
	Job      *pb.Job
	Warnings []string
	Charts   template.HTML
}

func loadJob(ctx context.Context, api *client.Client, id string) (jobPage, error) {
	got, err := pb.NewJobServiceClient(api.Conn()).GetJob(ctx, &pb.GetJobRequest{Id: id})
	if err != nil {
		return jobPage{}, err
	}
	view, history := jobPage{Job: got.GetJob()}, got.GetHistory()
	if view.Job.GetState() == pb.JobState_JOB_STATE_SUCCEEDED {
		result, err := api.Describe(ctx, id)
		if err != nil {
			return jobPage{}, err
		}
		view.Warnings, history = result.GetWarnings(), result.GetHistory()
	}
	view.Charts = chart.Convergence(history, view.Job.GetRequest().GetOptions().GetTol())
	return view, nil
}

var functions = template.FuncMap{
	"sharedStyle": func() template.CSS { return template.CSS(chart.Stylesheet) },
	"tone":        tone,
	"word":        plain.Enum,
	"split":       split{}.add,
	"whole":       plain.Int[int32],
	"bytes":       plain.Bytes,
	"ago":         func(t *timestamppb.Timestamp) string { return humanize.Time(t.AsTime()) },
	"clock":       func(t *timestamppb.Timestamp) string { return t.AsTime().Format("Jan 2 15:04:05 UTC") },
	"seconds": func(s float64) string {
		if s < 60 {
			return fmt.Sprintf("%.1f s", s)
		}
		return (time.Duration(s) * time.Second).String()
	},
	"certificate": func(p *pb.Progress) string {
		if p == nil || p.Certificate == nil {
			return "–"
		}
		return fmt.Sprintf("%.1e", p.GetCertificate())
	},
}

// tone is the stylesheet's class for a state.
func tone(state pb.JobState) string {
	switch state {
	case pb.JobState_JOB_STATE_RUNNING:
		return "live"
	case pb.JobState_JOB_STATE_SUCCEEDED:
		return "good"
	case pb.JobState_JOB_STATE_PENDING:
		return "warn"
	case pb.JobState_JOB_STATE_FAILED:
		return "bad"
	default:
		return ""
	}
}
