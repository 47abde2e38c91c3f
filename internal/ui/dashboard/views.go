package dashboard

import (
	"context"
	"fmt"
	"html/template"
	"net/http"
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
	Owned    bool // whether any of the jobs has an owner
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
	s.Compute += rounded(w.GetComputeSeconds())
	s.Exchange += rounded(w.GetExchangeSeconds())
	s.Wait += rounded(w.GetWaitSeconds())
	return s
}

func (s split) Total() int64 { return s.Compute + s.Exchange + s.Wait }

func (s split) String() string {
	share := func(part int64) string { return fmt.Sprintf("%.0f%%", 100*float64(part)/float64(s.Total())) }
	return fmt.Sprintf("compute %s, exchange %s, waiting %s", share(s.Compute), share(s.Exchange), share(s.Wait))
}

func loadOverview(ctx context.Context, api *client.Client, r *http.Request) (overview, error) {
	cluster, err := api.Cluster(ctx)
	if err != nil {
		return overview{}, err
	}
	request := &pb.ListJobsRequest{PageSize: jobsPerPage, PageToken: r.URL.Query().Get("page")}
	listed, err := pb.NewJobServiceClient(api.Conn()).ListJobs(ctx, request)
	if err != nil {
		return overview{}, err
	}
	shares := map[string][]*pb.JobWorker{} // by job
	view := overview{Cluster: cluster, Jobs: listed.GetJobs(), NextPage: listed.GetNextPageToken()}
	view.Owned = slices.ContainsFunc(view.Jobs, func(j *pb.Job) bool { return j.GetOwner() != "" })
	for _, w := range cluster.GetWorkers() {
		row := workerRow{Worker: w}
		for _, id := range w.GetJobIds() {
			if shares[id] == nil {
				job, _ := api.Job(ctx, id) // One that has just been deleted has no shares.
				shares[id] = job.GetWorkers()
			}
			for _, share := range shares[id] {
				if share.GetId() == w.GetId() {
					row.Blocks += share.GetRowBlocks() + share.GetColBlocks()
					row.Split = row.Split.add(share)
				}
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

func loadJob(ctx context.Context, api *client.Client, r *http.Request) (jobPage, error) {
	id := r.PathValue("id")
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
	"tone":        func(state pb.JobState) string { return tones[state] },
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

// tones are the stylesheet's classes for the states.
var tones = map[pb.JobState]string{
	pb.JobState_JOB_STATE_RUNNING:   "live",
	pb.JobState_JOB_STATE_SUCCEEDED: "good",
	pb.JobState_JOB_STATE_PENDING:   "warn",
	pb.JobState_JOB_STATE_FAILED:    "bad",
}
