package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os/signal"
	"strings"
	"sync"
	"syscall"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"
	"google.golang.org/protobuf/proto"

	"github.com/blockstep/blockstep/client"
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/machine"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/catalog"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	"github.com/blockstep/blockstep/internal/plain"
	"github.com/blockstep/blockstep/local"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const (
	// mostThreads is the API's limit.
	mostThreads = 4096
	// The fit of a tinyFile takes too little memory for huge pages to repay the asking.
	tinyFile = 256 << 10
)

func fitCommands() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "fit",
		GroupID: groupFit,
		Short:   "Fit a model to a matrix",
		Long: `Fit a model to a matrix whose rows are samples, and save the result as a folder.

INPUT is a file in any format that 'blockstep inspect' reads, - for standard
input, a URL, or with --server the id of a data set. Without --server the fit
runs on a cluster inside this process. Ctrl-C cancels it.`,
		Example: `blockstep generate low-rank --out a.npy
blockstep fit nmf a.npy --rank 10 --out result`,
	}
	for _, m := range modelCommands {
		cmd.AddCommand(newFitCommand(m))
	}
	return cmd
}

// A fitCommand is one run of `blockstep fit MODEL`, or of the demo.
type fitCommand struct {
	cmd           *cobra.Command
	about         modelCommand
	model         model.Model
	hooks         modelHooks
	job           *fitJob
	input         *inputFlags
	out           *output
	saving        *destination
	conn          *connection
	quiet, detach bool
	// connected waits until job.api, and cluster if it is embedded, are set.
	connected func() error
	cluster   *local.Cluster
}

func newFitCommand(about modelCommand) *cobra.Command {
	m, err := catalog.Named(about.Name)
	if err != nil {
		panic(err)
	}
	cmd := &cobra.Command{
		Use: about.Name + " INPUT --out DIR", Short: about.Short, Long: about.Long, Example: about.Example,
		Args: positional("INPUT"),
	}
	options := &pb.Options{}
	job := &fitJob{cmd: cmd, Request: &pb.SubmitJobRequest{Options: options}}
	c := &fitCommand{cmd: cmd, about: about, model: m, job: job}
	flags := cmd.Flags()
	c.hooks = about.Bind(flags)
	methods := m.Describe().Methods
	usage := "the method (default " + methods[0] + ")"
	parsedFlag(flags, "method", strings.Join(methods, "|"), usage, func(text string) error {
		options.Method = text // model.Check refuses an unknown one.
		return nil
	})
	completions := cobra.FixedCompletions(methods, cobra.ShellCompDirectiveNoFileComp)
	_ = cmd.RegisterFlagCompletionFunc("method", completions) // the flag exists
	section(flags, "Model flags")

	flags.Int64Var(&options.Seed, "seed", 0, "the seed of every random choice")
	optionalFloat(flags, &options.Tol, "tol",
		"stop once the certificate is this small; 0 never stops early (default: the model's)")
	optionalInt(flags, &options.MaxIter, "max-iter", "stop after this many iterations (default: the model's)")
	optionalDuration(flags, &options.MaxTime, "max-time", "stop after this much solving, such as 90s")
	flags.Int32Var(&options.Workers, "workers", 0, "the number of workers (default 1, or on a server as many as pay)")
	flags.Int32Var(&options.Threads, "threads", 0, "threads on each worker (default: all the cores)")
	bytesFlag(flags, &options.MemoryBytes, "memory", "the memory to reserve on each worker (default: an estimate)")
	flags.Int32Var(&options.Priority, "priority", 0, "of your jobs that wait on a server, the highest starts first")
	optionalDuration(flags, &options.CheckpointEvery, "checkpoint-every",
		"time between checkpoints; 0 turns them off (default 5s, or longer if they are slow)")
	section(flags, "Solver flags")

	c.input = bindInput(flags)
	c.job.Read = c.input.read
	if about.NoTargets {
		_ = flags.MarkHidden("y") // the flag exists
	}

	c.saving, c.out = bindDestination(flags, about.Images), bindOutput(cmd)
	bindQuiet(flags, &c.quiet)
	section(flags, "Output flags")

	flags.BoolVar(&c.detach, "detach", false, "print the job's id and leave it running on --server")
	flags.StringVar(&c.job.Request.Name, "name", "", "the job's label in lists (default: the input's name)")
	c.conn = bindConnection(flags, "")
	section(flags, "Server flags")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return c.run(cmd.Context(), func() (*source, error) {
			if err := c.check(); err != nil {
				return nil, err
			}
			return c.input.resolve(cmd, args[0], c.conn.server != "")
		})
	}
	return cmd
}

// check refuses all that can be refused before any work.
func (c *fitCommand) check() error {
	flags := c.cmd.Flags()
	if c.conn.server == "" {
		if c.detach {
			return usagef("--detach needs --server: without one, the cluster ends with this command")
		}
		if name := firstTyped(flags, credentialFlags...); name != "" {
			return usagef("--%s would be ignored without --server: add --server ADDR, or leave it out", name)
		}
		if _, err := kernel.Detect(); err != nil {
			return usagef("%v", err)
		}
	}
	if c.about.NoTargets && c.input.targetFile != "" {
		return usagef("%s would ignore --y, since it has no targets: leave it out", c.about.Name)
	}
	if err := c.hooks.Build(c.job); err != nil {
		return err
	}
	c.input.read = fit.ReadingFor(c.job.Request, c.job.Read)
	c.job.Read = c.input.read
	trial := proto.CloneOf(c.job.Request)
	trial.Input = datasetInput("0")
	if err := validate(flags, trial); err != nil {
		return err
	}
	if err := model.Check(c.model, trial); err != nil {
		return err
	}
	if c.detach {
		return nil
	}
	return c.saving.check()
}

func datasetInput(id string) *pb.Input {
	return &pb.Input{Source: &pb.Input_DatasetId{DatasetId: id}}
}

// run does the fit. prepare refuses what it can and names the input; an embedded
// cluster starts meanwhile, since each takes a good part of a small fit's time.
func (c *fitCommand) run(ctx context.Context, prepare func() (*source, error)) error {
	// A reader of the progress that leaves, such as head, must not end the fit and strand its files.
	signal.Ignore(syscall.SIGPIPE)
	c.job.session = &session{progress: newProgress(c.cmd.ErrOrStderr(), c.quiet), temporary: c.conn.server != ""}
	options := c.job.Request.GetOptions()
	threads := min(max(0, int(options.GetThreads())), mostThreads)
	config := local.Config{Workers: int(options.GetWorkers()), Threads: threads}
	c.connected = sync.OnceValue(func() error { return c.connect(ctx, config) })
	go c.connected() //nolint:errcheck // storeInput has the error.
	var job *pb.Job
	var result *fit.Fit
	source, err := prepare()
	if err == nil {
		job, result, err = c.solve(ctx, source)
	}
	_ = c.connected() // only waits
	c.job.progress.close()
	if c.cluster == nil && c.job.api != nil {
		defer c.job.api.Close()
		if err != nil {
			if err := c.job.abandon(ctx); err != nil {
				c.out.warn(strings.Split(err.Error(), "\n"))
			}
		}
	}
	// The cluster stops while the result is written.
	var stopping errgroup.Group
	if c.cluster != nil {
		stopping.Go(c.cluster.Close)
	}
	defer func() {
		if err := stopping.Wait(); err != nil {
			c.out.notef("warning: the embedded cluster did not stop cleanly: %v", err)
		}
	}()
	switch {
	case err != nil:
		return err
	case c.detach:
		return c.reportDetached(job)
	}
	if err := c.saving.save(ctx, result); err != nil {
		if c.cluster == nil {
			return fmt.Errorf("%w\nThe result is still on the server: %s", err, c.fetchCommand(job))
		}
		return err
	}
	return c.saving.report(c.out, result, c.quiet)
}

// solve returns the job and, unless it is detached, its result.
func (c *fitCommand) solve(ctx context.Context, source *source) (*pb.Job, *fit.Fit, error) {
	if err := c.storeInput(ctx, source); err != nil {
		return nil, nil, err
	}
	if err := c.saving.checkImage(c.job.Dataset); err != nil {
		return nil, nil, err
	}
	request := c.job.Request
	request.Input = datasetInput(c.job.Dataset.GetId())
	request.Name = cmp.Or(request.GetName(), plain.Clip(strings.ToValidUTF8(source.name, "?"), 256))
	if c.hooks.Upload != nil {
		if err := c.hooks.Upload(ctx, c.job); err != nil {
			return nil, nil, err
		}
	}
	job, err := c.job.submit(ctx, request)
	if err != nil || c.detach {
		return job, nil, cmp.Or(err, ctx.Err())
	}
	if c.cluster == nil {
		c.job.progress.printf("job %s", job.GetId())
	}
	if _, err := c.job.follow(ctx, c.about.Name, job.GetId()); err != nil {
		return nil, nil, err
	}
	result, err := c.job.fetch(ctx, job.GetId())
	return job, result, err
}

func (c *fitCommand) storeInput(ctx context.Context, source *source) error {
	line := c.job.progress.line(source.name)
	defer line.close()
	opened, err := source.open(ctx, line)
	if err != nil {
		return err
	}
	defer opened.close()
	if c.conn.server == "" && (opened.regular == nil || opened.size > tinyFile) {
		machine.PreferHugePages()
	}
	if err := c.connected(); err != nil {
		return err
	}
	c.job.Dataset, err = opened.store(ctx, c.job.session)
	if refused, ok := errors.AsType[*client.Error](err); ok && c.hooks.Reword != nil {
		refused.Message = c.hooks.Reword(refused.Message)
	}
	return err
}

func (c *fitCommand) connect(ctx context.Context, config local.Config) (err error) {
	if c.conn.server != "" {
		c.job.api, err = c.conn.dial()
		return err
	}
	c.cluster, err = local.Start(ctx, config)
	if err == nil {
		c.job.api = c.cluster.Client
	}
	return err
}

func (c *fitCommand) fetchCommand(job *pb.Job) string {
	flags := c.cmd.Flags()
	command := fmt.Sprintf("blockstep jobs fetch %s --out %s", job.GetId(), shellWord(cmp.Or(c.saving.dir, "result")))
	for _, name := range []string{"format", "image-shape", "image-order", "force"} {
		if firstTyped(flags, name) != "" {
			command += " --" + name + "=" + shellWord(flags.Lookup(name).Value.String())
		}
	}
	return command + serverArguments(flags)
}

func (c *fitCommand) reportDetached(job *pb.Job) error {
	if c.out.json {
		return c.out.message(job)
	}
	if !c.quiet {
		c.out.notef("Submitted. To wait for the result and save it: %s --wait", c.fetchCommand(job))
	}
	return c.out.linef("%s", job.GetId())
}
