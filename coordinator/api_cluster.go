package coordinator

import (
	"context"
	"slices"

	"github.com/blockstep/blockstep/internal/version"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func (api) GetCluster(ctx context.Context, _ *pb.GetClusterRequest) (*pb.GetClusterResponse, error) {
	l := leaderOf(ctx)
	described := l.describe(ctx)
	described.Account = l.account(callerOf(ctx))
	return &pb.GetClusterResponse{Cluster: described}, nil
}

func (l *leader) describe(ctx context.Context) *pb.Cluster {
	l.mu.Lock()
	defer l.mu.Unlock()
	described := &pb.Cluster{Version: version.String()}
	for _, j := range l.jobs {
		switch j.stored().GetJob().GetState() {
		case pb.JobState_JOB_STATE_PENDING:
			described.PendingJobs++
		case pb.JobState_JOB_STATE_RUNNING:
			described.RunningJobs++
		default:
		}
	}
	for _, c := range l.members.Coordinators {
		member := &pb.Coordinator{Id: c.GetId(), Address: c.GetAddress(), Leader: c.GetId() == l.term.ID()}
		described.Coordinators = append(described.Coordinators, member)
	}
	usage := l.usage()
	for _, w := range l.members.Workers {
		worker := &pb.Worker{
			Id: w.GetId(), Address: w.GetAddress(), Version: w.GetVersion(), Threads: w.GetThreads(), Kernel: w.GetKernel(),
			MemoryBytes: w.GetMemoryBytes(), ReservedBytes: reservedBy(usage[w.GetId()]), Draining: w.GetDraining(),
			StoreOutage: w.GetStoreOutage(),
		}
		for _, c := range visible(ctx, usage[w.GetId()], func(c *claim) string { return c.job.owner() }) {
			worker.JobIds = append(worker.JobIds, c.job.id)
		}
		slices.Sort(worker.JobIds)
		described.Workers = append(described.Workers, worker)
	}
	return described
}
