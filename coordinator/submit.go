package coordinator

import (
	"context"
	"crypto/sha256"
	"encoding/hex"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/blockstep/blockstep/internal/control/cluster"
	"github.com/blockstep/blockstep/internal/control/clusterpb"
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/ingest"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/catalog"
	"github.com/blockstep/blockstep/internal/plain"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// maxRequestBytes leaves a job's record room for its events below etcd's 1.5 MiB.
const maxRequestBytes = 256 << 10

// jobID follows from the request id, so a repeat finds its job on any leader with no further record.
func jobID(owner, requestID string) string {
	if requestID == "" {
		return cluster.RandomID()
	} else if owner != "" {
		requestID = owner + "\xff" + requestID // No text holds that byte, so no other user's request gives this id.
	}
	sum := sha256.Sum256([]byte(requestID))
	return hex.EncodeToString(sum[:8])
}

func (l *leader) submit(ctx context.Context, req *pb.SubmitJobRequest) (*job, error) {
	owner := callerOf(ctx).Name
	id := jobID(owner, req.GetRequestId())
	unlock, err := l.jobWrites.lock(ctx, id)
	if err != nil {
		return nil, err
	}
	defer unlock()
	l.mu.Lock()
	existing, full := l.jobs[id], l.unended >= l.config.MaxQueuedJobs
	if existing == nil && !full {
		l.unended++ // holds its place in the queue
	}
	l.mu.Unlock()
	if existing != nil {
		return existing, nil
	} else if full {
		return nil, refusal(codes.ResourceExhausted, "QUEUE_FULL",
			"%d jobs are unfinished already: try again later, or raise the server's --max-queued-jobs", l.config.MaxQueuedJobs)
	}
	var pinned []string
	defer func() {
		l.unpin(pinned)
		l.mu.Lock()
		defer l.mu.Unlock()
		l.unended--
	}()
	if err := l.checkQuota(owner, use{jobs: 1}); err != nil {
		return nil, err
	}
	record, err := l.admit(ctx, req, &pinned)
	if err != nil {
		return nil, err
	}
	record.FormatVersion, record.Job.Id, record.Job.Owner = cluster.VersionFor(owner), id, owner
	return l.enqueue(ctx, record, "submitted")
}

// enqueue stores a job that is to run, if its owner has room for one more.
func (l *leader) enqueue(ctx context.Context, record *clusterpb.JobRecord, change string) (j *job, err error) {
	stored := record.GetJob()
	err = l.withinQuota(ctx, stored.GetOwner(), use{jobs: 1}, func() error {
		if err := l.term.PutJob(l.ctx, record); err != nil {
			return err
		}
		l.audit(ctx, change, "job", stored.GetId(), "model", stored.GetModel(), "dataset", record.GetDatasetIds()[0])
		l.mu.Lock()
		defer l.mu.Unlock()
		j = l.adopt(record)
		return nil
	})
	return j, err
}

// admit checks a request against its model, its data and the workers' memory,
// and returns the job's first record. It adds the data sets that it pins to pinned.
func (l *leader) admit(ctx context.Context, req *pb.SubmitJobRequest, pinned *[]string) (*clusterpb.JobRecord, error) {
	m, err := catalog.For(req)
	if err != nil {
		return nil, err
	}
	if err := model.Check(m, req); err != nil {
		return nil, err
	}
	id, err := l.pinInput(ctx, req)
	if err != nil {
		return nil, err
	}
	*pinned = []string{id}
	req.Input = &pb.Input{Source: &pb.Input_DatasetId{DatasetId: id}}
	if size := proto.Size(req); size > maxRequestBytes {
		return nil, fault.Inputf("model", "the parameters take %s, and the limit is %s: upload long lists as data sets",
			plain.Bytes(int64(size)), plain.Bytes(maxRequestBytes))
	}
	input, err := l.findDatasets(ctx, *pinned)
	if err != nil {
		return nil, err
	}
	plan, err := m.Plan(req, input[0].GetDataset())
	if err != nil {
		return nil, err
	}
	l.pin(plan.Extras)
	*pinned = append(*pinned, plan.Extras...)
	extras, err := l.findDatasets(ctx, plan.Extras)
	if err != nil {
		return nil, err
	}
	d := newDemand(plan, req.GetOptions(), input[0].GetDataset(), infos(extras))
	l.mu.Lock()
	offers := l.offers(nil)
	l.mu.Unlock()
	if reason := tooLarge(d, offers); reason != "" {
		return nil, refusal(codes.FailedPrecondition, "TOO_LARGE", "%s", reason)
	}
	record := &clusterpb.JobRecord{DatasetIds: *pinned, Job: &pb.Job{
		Name: req.GetName(), Model: m.Describe().Name, State: pb.JobState_JOB_STATE_PENDING, Request: req,
		Progress: &pb.Progress{Stage: "waiting"}, MemoryBytes: d.bytesEach(1), CreateTime: timestamppb.Now(),
	}}
	addEvent(record, pb.JobEventKind_JOB_EVENT_KIND_SUBMITTED, "submitted")
	return record, nil
}

// pinInput makes a data set of any input, so that a job never reads a file that could change.
func (l *leader) pinInput(ctx context.Context, req *pb.SubmitJobRequest) (id string, err error) {
	input := req.GetInput()
	inline := input.GetDense() != nil || input.GetSparse() != nil
	if input.GetTargets() != nil && !inline {
		return "", fault.Inputf("input.targets",
			"targets go with a dense or sparse input only: name a file's targets in its read options")
	}
	if id := input.GetDatasetId(); id != "" {
		if proto.Size(input.GetRead()) > 0 {
			return "", fault.Inputf("input.read", "a data set has been read already: give the read options when you upload it")
		}
		l.pin([]string{id})
		return id, nil
	}
	input.Read = fit.ReadingFor(req, input.GetRead())
	if url, ok := input.GetSource().(*pb.Input_Url); ok {
		info, _, err := l.importNow(ctx, url.Url, input.GetRead(), whileNamed)
		return info.GetId(), err
	}
	matrix, err := ingest.Inline(ctx, input, l.ingestLimits())
	if err != nil {
		return "", err
	}
	info, _, err := l.addDataset(ctx, matrix, whileNamed)
	return info.GetId(), err
}
