package main

import (
	"context"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/blockstep/blockstep/client"
	"github.com/blockstep/blockstep/internal/data/table"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// A modelCommand is what `blockstep fit MODEL` needs beyond the flags that all models share.
type modelCommand struct {
	// Name is the model's name in the catalog.
	Name string
	// Short is one line. Long states the objective and the arrays.
	Short, Long string
	// Example holds whole commands, one a line, that work in an empty folder. A test runs them.
	Example string
	// NoTargets refuses --y, which the model would ignore.
	NoTargets bool
	// Images offers --image-shape, for a model whose components are as wide as the input's rows.
	Images bool
	// Bind defines the model's own flags. Naming each after its proto field lets a refusal name it.
	Bind func(flags *pflag.FlagSet) modelHooks
}

// modelHooks are called in this order. Only Build is required.
type modelHooks struct {
	// Build sets job.Request.Model and may adjust job.Read. It runs before any
	// work, so it is also the place to read and refuse the model's further files.
	// The request must then pass validation and the model's Check.
	Build func(job *fitJob) error
	// Reword may correct the message with which the input was refused, where Build changed job.Read.
	Reword func(message string) string
	// Upload stores further data sets with job.UploadTable and writes their ids
	// into the request. By then job.Dataset describes the input.
	Upload func(ctx context.Context, job *fitJob) error
}

var modelCommands []modelCommand

func registerModel(m modelCommand) { modelCommands = append(modelCommands, m) }

// A fitJob is a fit on its way to a cluster.
type fitJob struct {
	Request *pb.SubmitJobRequest
	// Read says how the input is read.
	Read *pb.ReadOptions
	// Dataset is the input, once it is stored.
	Dataset *pb.Dataset

	*session
	cmd *cobra.Command
}

// Context ends when the command is interrupted.
func (j *fitJob) Context() context.Context { return j.cmd.Context() }

// UploadTable stores a further data set and returns its id.
func (j *fitJob) UploadTable(ctx context.Context, name string, t *table.Table) (string, error) {
	dataset, err := j.upload(ctx, tableData(name, t))
	return dataset.GetId(), err
}

func tableData(name string, t *table.Table) client.Block {
	return client.Block{
		Name: name, X: t.Data, Y: t.Targets, Targets: t.TargetInfo, RowNames: t.RowNames, ColNames: t.ColNames,
	}
}
