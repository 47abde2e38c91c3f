package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/blockstep/blockstep/client"
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/plain"
	"github.com/blockstep/blockstep/internal/result/resultdir"
	"github.com/blockstep/blockstep/internal/ui/report"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// summaryBytes is the most that `jobs show` downloads to say what a job found.
const summaryBytes = 64 << 20

// submitExample leaves a job's id in $JOB.
const submitExample = `blockstep generate low-rank --out a.npy
JOB=$(blockstep fit nmf a.npy --rank 10 --server localhost:7450 --detach)
`

func jobsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "jobs", GroupID: groupCluster, Short: "List, follow, fetch and cancel a server's jobs",
		Example: "blockstep jobs list",
	}
	cmd.AddCommand(jobsList(), jobsShow(), jobsWatch(), jobsLogs(), jobsCancel(), jobsRetry(), jobsFetch(), jobsDelete())
	return cmd
}

func jobsList() *cobra.Command {
	cmd := &cobra.Command{
		Use: "list", Aliases: []string{"ls"}, Short: "List jobs, newest first", Args: positional(),
		Example: "blockstep jobs list --state running",
	}
	var state pb.JobState
	enumFlag(cmd.Flags(), &state, "state", "only the jobs in this state")
	limit := cmd.Flags().Uint("limit", 0, "at most this many jobs (default: all)")
	return onServer(cmd, func(out *output, api *client.Client, _ []string) error {
		list := &pb.ListJobsResponse{}
		rows := [][]string{{"ID", "MODEL", "STATE", "ITERATION", "CREATED", "NAME"}}
		for job, err := range api.Jobs(cmd.Context(), state) {
			if err != nil {
				return err
			}
			list.Jobs = append(list.Jobs, job)
			rows = append(rows, []string{
				job.GetId(), job.GetModel(), plain.Enum(job.GetState()), plain.Int(job.GetProgress().GetIteration()),
				localTime(job.GetCreateTime()), plain.Clip(job.GetName(), 60),
			})
			if uint(len(list.Jobs)) == *limit {
				break
			}
		}
		return out.show(list, withOwners(rows, list.GetJobs()))
	})
}

func jobsShow() *cobra.Command {
	cmd := &cobra.Command{
		Use: "show ID", Short: "Show a job's state, summary and events", Args: positional("ID"),
		Example: submitExample + "blockstep jobs show $JOB",
	}
	return onServer(cmd, func(out *output, api *client.Client, args []string) error {
		job, err := api.Job(cmd.Context(), args[0])
		if err != nil {
			return err
		}
		if out.json {
			return out.message(job)
		}
		return showJob(out, api, job)
	})
}

func showJob(out *output, api *client.Client, job *pb.Job) error {
	state := plain.Enum(job.GetState())
	if job.GetMessage() != "" {
		state += ": " + job.GetMessage()
	}
	rows := [][]string{{"Job", job.GetId()}}
	if job.GetName() != "" {
		rows = append(rows, []string{"Name", job.GetName()})
	}
	rows = append(rows, ownerRow(job.GetOwner())...)
	if priority := job.GetRequest().GetOptions().GetPriority(); priority != 0 {
		rows = append(rows, []string{"Priority", plain.Int(priority)})
	}
	rows = append(rows, []string{"State", state})
	if job.GetState() == pb.JobState_JOB_STATE_SUCCEEDED {
		result, err := resultForSummary(out, api, job.GetId())
		if err != nil {
			return err
		}
		rows = append(rows, summaryRows(result)...)
		rows = append(rows, labelled("Warnings", result.Result.GetWarnings()...)...)
	} else {
		rows = append(rows, []string{"Model", job.GetModel() + " by " + job.GetRequest().GetOptions().GetMethod()})
		if job.GetProgress().GetIteration() > 0 || job.GetState() == pb.JobState_JOB_STATE_RUNNING {
			rows = append(rows, []string{"Progress", describeProgress(job.GetProgress())})
		}
	}
	if grid := job.GetGrid(); grid != nil {
		rows = append(rows, []string{"Grid", fmt.Sprintf("%d x %d workers", grid.GetRows(), grid.GetCols())})
	}
	var workers, events []string
	for _, w := range job.GetWorkers() {
		workers = append(workers, fmt.Sprintf("%s: %s, about %s; computing %s, exchanging %s, waiting %s",
			w.GetId(), plain.Count(w.GetRowBlocks()+w.GetColBlocks(), "block"), plain.Bytes(w.GetMemoryBytes()),
			plain.Seconds(w.GetComputeSeconds()), plain.Seconds(w.GetExchangeSeconds()), plain.Seconds(w.GetWaitSeconds())))
	}
	for _, event := range job.GetEvents() {
		events = append(events, localTime(event.GetTime())+"  "+cmp.Or(event.GetMessage(), plain.Enum(event.GetKind())))
	}
	rows = slices.Concat(rows, labelled("Workers", workers...), labelled("Events", events...))
	if server := serverArguments(out.cmd.Flags()); job.GetState() == pb.JobState_JOB_STATE_SUCCEEDED {
		rows = append(rows, []string{"Next", "blockstep jobs fetch " + job.GetId() + " --out result" + server})
	} else if !client.Ended(job) {
		rows = append(rows, []string{"Next", "blockstep jobs watch " + job.GetId() + server})
	} else if job.GetState() == pb.JobState_JOB_STATE_FAILED && !job.GetBadInput() {
		rows = append(rows, labelled("Next",
			"blockstep jobs logs "+job.GetId()+server, "blockstep jobs retry "+job.GetId()+server)...)
	}
	return out.table(rows)
}

// resultForSummary fetches a result, without its arrays if they are large.
func resultForSummary(out *output, api *client.Client, id string) (*fit.Fit, error) {
	result, err := api.Describe(out.cmd.Context(), id)
	if err != nil {
		return nil, err
	}
	var size int64
	for _, array := range result.GetArrays() {
		size += array.GetBytes()
	}
	if size > summaryBytes {
		return report.WithoutArrays(result), nil
	}
	return (&session{api: api}).fetch(out.cmd.Context(), id)
}

func jobsWatch() *cobra.Command {
	cmd := &cobra.Command{
		Use: "watch ID", Short: "Follow a job until it ends", Args: positional("ID"),
		Long: `Follow a job until it ends, through restarts and changes of leader. The exit
status is the job's. Ctrl-C leaves the job running. With --json, each update is
one line.`,
		Example: submitExample + "blockstep jobs watch $JOB",
	}
	return onServer(cmd, func(out *output, api *client.Client, args []string) error {
		if out.json {
			return watchAsJSON(out, api, args[0])
		}
		job, err := awaitJob(cmd, api, args[0], isQuiet(cmd))
		if err != nil {
			return err
		}
		return showJob(out, api, job)
	})
}

func awaitJob(cmd *cobra.Command, api *client.Client, id string, quiet bool) (*pb.Job, error) {
	s := &session{api: api, progress: newProgress(cmd.ErrOrStderr(), quiet)}
	defer s.progress.close()
	return s.follow(cmd.Context(), id, id)
}

func watchAsJSON(out *output, api *client.Client, id string) error {
	for job, err := range api.Watch(out.cmd.Context(), id) {
		if err != nil {
			return err
		}
		indented, err := resultdir.MarshalJSON(job)
		if err != nil {
			return err
		}
		compact, err := json.Marshal(json.RawMessage(indented))
		if err != nil {
			return err
		}
		if err := out.printJSON(append(compact, '\n')); err != nil {
			return err
		}
		if client.Ended(job) && job.GetState() != pb.JobState_JOB_STATE_SUCCEEDED {
			return &client.JobError{Job: job}
		}
	}
	return nil
}

func jobsCancel() *cobra.Command {
	cmd := &cobra.Command{
		Use: "cancel ID...", Short: "Stop jobs; one that has ended stays as it is", Args: positional("ID..."),
		Example: submitExample + "blockstep jobs cancel $JOB",
	}
	return onServer(cmd, func(out *output, api *client.Client, ids []string) error {
		return forEach(ids, func(id string) error {
			job, err := api.Cancel(cmd.Context(), id)
			if err != nil {
				return err
			}
			if client.Ended(job) && job.GetState() != pb.JobState_JOB_STATE_CANCELLED {
				return out.show(job, [][]string{{id + " had already " + plain.Enum(job.GetState())}})
			}
			return out.show(job, [][]string{{id + " cancelled"}})
		})
	})
}

// forEach goes on after a failure that concerns one id alone.
func forEach(ids []string, do func(id string) error) error {
	var failures []error
	for _, id := range ids {
		err := do(id)
		failures = append(failures, err)
		if err != nil && !errors.Is(err, client.ErrNotFound) && !errors.Is(err, client.ErrPrecondition) {
			break
		}
	}
	return errors.Join(failures...)
}

func deleteCommand(short, example string, remove func(*client.Client, context.Context, string) error) *cobra.Command {
	cmd := &cobra.Command{
		Use: "delete ID...", Aliases: []string{"rm"}, Short: short, Example: example, Args: positional("ID..."),
	}
	return onServer(cmd, func(out *output, api *client.Client, ids []string) error {
		return forEach(ids, func(id string) error {
			if err := remove(api, cmd.Context(), id); err != nil {
				return err
			}
			return out.show(struct {
				Deleted string `json:"deleted"`
			}{id}, [][]string{{id + " deleted"}})
		})
	})
}

func jobsDelete() *cobra.Command {
	example := submitExample + "blockstep jobs watch $JOB\nblockstep jobs delete $JOB"
	return deleteCommand("Remove jobs that have ended, and their results", example, (*client.Client).Delete)
}

func jobsFetch() *cobra.Command {
	cmd := &cobra.Command{
		Use: "fetch ID --out DIR", Short: "Save a job's result as a folder", Args: positional("ID"),
		Example: submitExample + "blockstep jobs fetch $JOB --wait --out result",
	}
	saving := bindDestination(cmd.Flags(), true)
	wait := cmd.Flags().Bool("wait", false, "wait for a job that has not ended")
	var quiet bool
	bindQuiet(cmd.Flags(), &quiet)
	return onServer(cmd, func(out *output, api *client.Client, args []string) error {
		if err := saving.check(); err != nil {
			return err
		}
		job, err := api.Job(cmd.Context(), args[0])
		if err != nil {
			return err
		}
		drawsImages := func(m modelCommand) bool { return m.Name == job.GetModel() && m.Images }
		if saving.options.Report.Image.Height > 0 && !slices.ContainsFunc(modelCommands, drawsImages) {
			return usagef("%s would ignore --image-shape: leave it out", job.GetModel())
		}
		if !client.Ended(job) && !*wait {
			return fmt.Errorf("job %s is still %s: add --wait", job.GetId(), plain.Enum(job.GetState()))
		}
		if _, err := awaitJob(cmd, api, job.GetId(), quiet || client.Ended(job)); err != nil {
			return err
		}
		result, err := (&session{api: api}).fetch(cmd.Context(), job.GetId())
		if err != nil {
			return err
		}
		if err := saving.checkImage(result.Result.GetDataset()); err != nil {
			return err
		}
		if err := saving.save(cmd.Context(), result); err != nil {
			return err
		}
		return saving.report(out, result, quiet)
	})
}
