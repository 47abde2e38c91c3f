package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/blockstep/blockstep/client"
	"github.com/blockstep/blockstep/internal/plain"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func describeAccount(a *pb.Account) string {
	jobs, storage := plain.Count(a.GetJobs(), "unfinished job"), plain.Bytes(a.GetStorageBytes())+" stored"
	if limit := a.GetMaxJobs(); limit > 0 {
		jobs += " of " + plain.Int(limit)
	}
	if limit := a.GetMaxStorageBytes(); limit > 0 {
		storage += " of " + plain.Bytes(limit)
	}
	return fmt.Sprintf("%s (%s): %s, %s", a.GetName(), a.GetRole(), jobs, storage)
}

func statusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "status", GroupID: groupCluster, Short: "Show a server's coordinators, workers and queue",
		Example: "blockstep status --server localhost:7450", Args: positional(),
	}
	return onServer(cmd, func(out *output, api *client.Client, _ []string) error {
		cluster, err := api.Cluster(cmd.Context())
		if err != nil {
			return err
		}
		rows := [][]string{
			{"Version", cluster.GetVersion()},
			{"Jobs", fmt.Sprintf("%d running, %d pending", cluster.GetRunningJobs(), cluster.GetPendingJobs())},
		}
		if account := cluster.GetAccount(); account != nil {
			rows = append(rows, []string{"You", describeAccount(account)})
		}
		for _, c := range cluster.GetCoordinators() {
			role := "Standby"
			if c.GetLeader() {
				role = "Leader"
			}
			rows = append(rows, []string{role, c.GetId() + " at " + c.GetAddress()})
		}
		if len(cluster.GetWorkers()) == 0 {
			return out.show(cluster, append(rows, []string{"Workers", "none: jobs wait until 'blockstep worker' starts one"}))
		}
		rows = append(rows, []string{"Workers", plain.Int(len(cluster.GetWorkers()))}, nil,
			[]string{"WORKER", "ADDRESS", "THREADS", "KERNEL", "RESERVED", "MEMORY", "JOBS"})
		for _, w := range cluster.GetWorkers() {
			jobs := plain.List(w.GetJobIds(), 3)
			if w.GetDraining() {
				jobs = strings.TrimSpace(jobs + " (draining)")
			}
			if w.GetStoreOutage() != "" {
				jobs = strings.TrimSpace(jobs + " (not ready: " + w.GetStoreOutage() + ")")
			}
			rows = append(rows, []string{
				w.GetId(), w.GetAddress(), plain.Int(w.GetThreads()), w.GetKernel(),
				plain.Bytes(w.GetReservedBytes()), plain.Bytes(w.GetMemoryBytes()), jobs,
			})
		}
		return out.show(cluster, rows)
	})
}
