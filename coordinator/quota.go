package coordinator

import (
	"context"
	"fmt"
	"math"
	"time"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/blockstep/blockstep/internal/control/cluster"
	"github.com/blockstep/blockstep/internal/control/users"
	"github.com/blockstep/blockstep/internal/plain"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// roomCheckEvery spaces the counts, each of which visits every record.
const roomCheckEvery = 2 * time.Second

// A use is what one user has, or asks for. It follows from the records alone, so a new leader knows it.
type use struct {
	jobs, tasks int // that have not ended
	bytes       int64
}

// uses returns each named owner's. Blocks that users share count for each in full, or a
// user could tell that another has stored them.
func (l *leader) uses() map[string]use {
	type holding struct{ owner, content string }
	all, counted := map[string]use{}, map[holding]bool{}
	add := func(owner string, more use) {
		if had := all[owner]; owner != "" {
			all[owner] = use{had.jobs + more.jobs, had.tasks + more.tasks, had.bytes + more.bytes}
		}
	}
	for _, record := range l.allDatasets() {
		if h := (holding{datasetOwner(record), contentOf(record.GetDataset())}); !counted[h] {
			counted[h] = true
			add(h.owner, use{bytes: record.GetStoredBytes()})
		}
	}
	for _, j := range l.allJobs() {
		record := j.stored()
		add(j.owner(), use{bytes: record.GetStoredBytes()})
		if !ended(record.GetJob()) {
			add(j.owner(), use{jobs: 1})
		}
	}
	for _, t := range l.allTasks() {
		record, _ := t.now()
		add(t.owner(), use{bytes: record.GetStoredBytes()})
		if !taskEnded(record.GetTask()) {
			add(t.owner(), use{tasks: 1})
		}
	}
	return all
}

// quotaOf returns an owner's limits, where zero is none. Admins have none.
func (l *leader) quotaOf(owner string) use {
	if l.users.RoleOf(owner) == users.Admin {
		return use{}
	}
	return use{l.config.MaxJobsPerUser, l.config.MaxJobsPerUser, l.config.MaxStoragePerUser}
}

// checkQuota refuses what would take an owner past a limit, and anything once results have taken them past
// that of storage. Only withinQuota's answer holds under calls at once; this one spares reading an input.
func (l *leader) checkQuota(owner string, more use) error {
	limit := l.quotaOf(owner)
	if limit == (use{}) {
		return nil
	}
	const waitOrCancel = "wait for one to end, cancel one, or ask an admin to raise --max-jobs-per-user"
	switch has := l.uses()[owner]; {
	case more.jobs > 0 && limit.jobs > 0 && has.jobs+more.jobs > limit.jobs:
		return overQuota("JOB_QUOTA", owner, "%s has %s unfinished, and the limit is %d: %s",
			owner, plain.Count(has.jobs, "job"), limit.jobs, waitOrCancel)
	case more.tasks > 0 && limit.tasks > 0 && has.tasks+more.tasks > limit.tasks:
		return overQuota("JOB_QUOTA", owner, "%s has %s unfinished, and the limit is %d: %s",
			owner, plain.Count(has.tasks, "task"), limit.tasks, waitOrCancel)
	case limit.bytes > 0 && has.bytes+more.bytes > limit.bytes:
		wanted := ""
		if more.bytes > 0 {
			wanted = fmt.Sprintf(", this needs %s more", plain.Bytes(more.bytes))
		}
		return overQuota("STORAGE_QUOTA", owner, "%s uses %s of storage%s, and the limit is %s: "+
			"delete data sets, jobs or tasks, or ask an admin to raise --max-storage-per-user",
			owner, plain.Bytes(has.bytes), wanted, plain.Bytes(limit.bytes))
	}
	return nil
}

// withinQuota runs commit, which adds to an owner's use, if there is room. An owner's commits take turns.
func (l *leader) withinQuota(ctx context.Context, owner string, more use, commit func() error) error {
	if l.quotaOf(owner) == (use{}) || more == (use{}) {
		return commit()
	}
	unlock, err := l.quotaChecks.lock(ctx, owner)
	if err != nil {
		return err
	}
	defer unlock()
	if err := l.checkQuota(owner, more); err != nil {
		return err
	}
	return commit()
}

// awaitRoom keeps a job from starting while results have taken its owner past the limit of storage.
func (r *runner) awaitRoom(ctx context.Context) {
	for waiting := true; waiting; waiting = cluster.Pause(ctx, roomCheckEvery) {
		err := r.checkQuota(r.job.owner(), use{})
		if err == nil {
			return
		}
		r.job.wait("waiting because " + status.Convert(err).Message())
	}
}

func overQuota(reason, owner, format string, args ...any) error {
	message := fmt.Sprintf(format, args...)
	return detailed(codes.ResourceExhausted, reason, message, &errdetails.QuotaFailure{
		Violations: []*errdetails.QuotaFailure_Violation{{Subject: "user:" + owner, Description: message}},
	})
}

// account describes a named user, and is nil for the bearer of the single token.
func (l *leader) account(user users.User) *pb.Account {
	if user.Name == "" {
		return nil
	}
	has, limit := l.uses()[user.Name], l.quotaOf(user.Name)
	return &pb.Account{
		Name: user.Name, Role: string(user.Role), Jobs: int32(has.jobs), StorageBytes: has.bytes,
		MaxJobs: int32(min(limit.jobs, math.MaxInt32)), MaxStorageBytes: limit.bytes,
	}
}
