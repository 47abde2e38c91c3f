package coordinator_test

import (
	"testing"

	"github.com/blockstep/blockstep/client"
	"github.com/blockstep/blockstep/coordinator"
	"github.com/blockstep/blockstep/internal/testutil/testcluster"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
	"github.com/blockstep/blockstep/worker"
)

func TestOneUsersBacklogDoesNotHoldUpAnother(t *testing.T) {
	t.Parallel()
	team := testcluster.StartTeam(t, coordinator.Config{})
	team.AddStandby()
	team.AddWorker(worker.Config{Slots: 1})
	one := team.As("one")
	queue := func(user *client.Client, req *pb.SubmitJobRequest) string {
		job, err := user.Submit(t.Context(), req)
		testcluster.Check(t, err)
		return job.GetId()
	}
	first := queue(one, endless(t))
	team.AwaitJob(first, "progress", running)
	req := endless(t)
	req.Input = team.Now(first).GetRequest().GetInput()
	for range 200 {
		queue(one, req)
	}
	req.Options.Priority = 1
	urgent, other := queue(one, req), queue(team.As("two"), tiny(t))
	for _, id := range []string{urgent, other} {
		team.AwaitJob(id, "a reason to wait", func(j *pb.Job) bool { return j.GetMessage() != "" })
	}
	_, err := one.Cancel(t.Context(), first)
	testcluster.Check(t, err)
	// Any other job would keep the worker for ever.
	_, err = team.Wait(t.Context(), other)
	testcluster.Check(t, err)
	team.AwaitJob(urgent, "progress", running)

	testcluster.Check(t, team.Leader.Close())
	team.AwaitJob(urgent, "its turn under a new leader", func(j *pb.Job) bool { return j.GetEpoch() > 1 })
}
