package main

import (
	"cmp"
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/blockstep/blockstep/client"
	"github.com/blockstep/blockstep/internal/plain"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// taskExample leaves a task's id in $TASK.
const taskExample = submitExample + `blockstep jobs watch $JOB
TASK=$(blockstep predict $JOB a.npy --server localhost:7450 --detach)
`

func tasksCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "tasks", GroupID: groupCluster, Short: "List, follow and cancel a server's imports and predictions",
		Example: "blockstep tasks list",
	}
	remove := deleteCommand("Remove tasks that have ended, and the predictions that they keep",
		taskExample+"blockstep tasks watch $TASK\nblockstep tasks delete $TASK", (*client.Client).DeleteTask)
	cmd.AddCommand(tasksList(), tasksShow(), tasksWatch(), tasksCancel(), tasksFetch(), remove)
	return cmd
}

func taskWork(task *pb.Task) string {
	if prediction := task.GetPrediction(); prediction != nil {
		return "predict " + cmp.Or(task.GetUrl(), "an upload") + " by job " + prediction.GetJobId()
	}
	return "import " + task.GetUrl()
}

func taskProgress(task *pb.Task) string {
	if task.GetSteps() <= 1 {
		return task.GetStage()
	}
	return fmt.Sprintf("%s, %d of %d", task.GetStage(), task.GetStepsDone(), task.GetSteps())
}

func tasksList() *cobra.Command {
	cmd := &cobra.Command{
		Use: "list", Aliases: []string{"ls"}, Short: "List tasks, newest first", Args: positional(),
		Example: "blockstep tasks list",
	}
	return onServer(cmd, func(out *output, api *client.Client, _ []string) error {
		list := &pb.ListTasksResponse{}
		rows := [][]string{{"ID", "STATE", "STAGE", "CREATED", "WORK"}}
		for task, err := range api.Tasks(cmd.Context()) {
			if err != nil {
				return err
			}
			list.Tasks = append(list.Tasks, task)
			rows = append(rows, []string{
				task.GetId(), plain.Enum(task.GetState()), taskProgress(task), localTime(task.GetCreateTime()),
				plain.Clip(taskWork(task), 100),
			})
		}
		return out.show(list, withOwners(rows, list.GetTasks()))
	})
}

func showTask(out *output, task *pb.Task) error {
	state := plain.Enum(task.GetState())
	if detail := cmp.Or(task.GetMessage(), taskProgress(task)); detail != "" {
		state += ": " + detail
	}
	rows := [][]string{{"Task", task.GetId()}, {"Work", taskWork(task)}, {"State", state}}
	rows = append(rows, ownerRow(task.GetOwner())...)
	if id := task.GetDatasetId(); id != "" {
		rows = append(rows, []string{"Data set", id})
	}
	if summary := task.GetSummary(); summary != nil {
		rows = append(rows, []string{"Rows", plain.Int(summary.GetRows())})
		rows = append(rows, labelled("Scores", scoreLines(summary)...)...)
		rows = append(rows, labelled("Warnings", summary.GetWarnings()...)...)
		if url := task.GetPrediction().GetOutputUrl(); url != "" {
			rows = append(rows, []string{"Wrote", url})
		} else {
			fetch := "blockstep tasks fetch " + task.GetId() + " --out predictions.csv"
			rows = append(rows, []string{"Next", fetch + serverArguments(out.cmd.Flags())})
		}
	}
	return out.show(task, rows)
}

func tasksShow() *cobra.Command {
	cmd := &cobra.Command{
		Use: "show ID", Short: "Show a task's state, and what it made", Args: positional("ID"),
		Example: taskExample + "blockstep tasks show $TASK",
	}
	return onServer(cmd, func(out *output, api *client.Client, args []string) error {
		task, err := api.Task(cmd.Context(), args[0])
		if err != nil {
			return err
		}
		return showTask(out, task)
	})
}

func tasksWatch() *cobra.Command {
	cmd := &cobra.Command{
		Use: "watch ID", Short: "Follow a task until it ends", Args: positional("ID"),
		Long:    "Follow a task until it ends. The exit status is the task's. Ctrl-C leaves it running.",
		Example: taskExample + "blockstep tasks watch $TASK",
	}
	return onServer(cmd, func(out *output, api *client.Client, args []string) error {
		task, err := awaitTask(cmd, api, args[0], out.json)
		if err != nil {
			return err
		}
		return showTask(out, task)
	})
}

func tasksCancel() *cobra.Command {
	cmd := &cobra.Command{
		Use: "cancel ID...", Short: "Stop tasks; one that has ended stays as it is", Args: positional("ID..."),
		Example: taskExample + "blockstep tasks cancel $TASK",
	}
	return onServer(cmd, func(out *output, api *client.Client, ids []string) error {
		return forEach(ids, func(id string) error {
			task, err := api.CancelTask(cmd.Context(), id)
			if err != nil {
				return err
			}
			if task.GetState() != pb.JobState_JOB_STATE_CANCELLED {
				return out.show(task, [][]string{{id + " had already " + plain.Enum(task.GetState())}})
			}
			return out.show(task, [][]string{{id + " cancelled"}})
		})
	})
}

func tasksFetch() *cobra.Command {
	cmd := &cobra.Command{
		Use: "fetch ID --out FILE", Short: "Wait for a prediction, and save its rows", Args: positional("ID"),
		Example: taskExample + "blockstep tasks fetch $TASK --out weights.csv",
	}
	file := bindPredictionFile(cmd.Flags())
	var quiet bool
	bindQuiet(cmd.Flags(), &quiet)
	return onServer(cmd, func(out *output, api *client.Client, args []string) error {
		if err := file.check(out); err != nil {
			return err
		}
		task, err := awaitTask(cmd, api, args[0], quiet)
		if err != nil {
			return err
		}
		return savePredictions(out, api, task, file, quiet)
	})
}

func awaitTask(cmd *cobra.Command, api *client.Client, id string, quiet bool) (*pb.Task, error) {
	progress := newProgress(cmd.ErrOrStderr(), quiet)
	defer progress.close()
	line := progress.line(id)
	defer line.close()
	return api.WaitTask(cmd.Context(), id, line.showTask)
}

func (l *progressLine) showTask(task *pb.Task) {
	text := cmp.Or(task.GetMessage(), taskProgress(task))
	if task.GetEndTime() == nil && text != "" {
		l.done = 0 // The bar is that of one stage.
		done := float64(task.GetStepsDone()) / float64(max(1, task.GetSteps()))
		l.show(done, cmp.Or(task.GetMessage(), task.GetStage()), text)
	}
}

// followTask follows a task that this command has started. An interruption cancels it.
func followTask(ctx context.Context, api *client.Client, line *progressLine, started *pb.Task) (*pb.Task, error) {
	task, err := api.WaitTask(ctx, started.GetId(), line.showTask)
	if ctx.Err() != nil {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), abandonTimeout)
		defer cancel()
		if _, err := api.CancelTask(ctx, started.GetId()); err != nil {
			line.progress.printf("warning: task %s may still be running: %v", started.GetId(), err)
		}
	}
	return task, err
}

func reportDetachedTask(out *output, task *pb.Task, quiet bool) error {
	if !quiet && !out.json {
		out.notef("Started. To follow it: blockstep tasks watch %s%s", task.GetId(), serverArguments(out.cmd.Flags()))
	}
	return out.show(task, [][]string{{task.GetId()}})
}
