package main

import (
	"github.com/spf13/cobra"

	"github.com/blockstep/blockstep/internal/data/generate"
	"github.com/blockstep/blockstep/internal/data/table"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func demoCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "demo", GroupID: groupFit, Args: positional(),
		Short: "Find the topics of 9,394 generated documents, on two workers",
		Long: `Generate the word counts of 9,394 documents on 30 topics, factor them by NMF on
two workers inside this process, and show the result. Nothing is saved without --out.`,
		Example: "blockstep demo --out demo",
	}
	options := &pb.Options{}
	request := &pb.SubmitJobRequest{Options: options, Model: &pb.SubmitJobRequest_Nmf{Nmf: &pb.Nmf{Rank: 30}}}
	c := &fitCommand{cmd: cmd, about: modelCommand{Name: "nmf"}, job: &fitJob{Request: request}, conn: &connection{}}
	flags := cmd.Flags()
	flags.Int32Var(&options.Workers, "workers", 2, "the number of workers")
	flags.Int64Var(&options.Seed, "seed", 0, "the seed of the documents and of the fit")
	c.saving, c.out = bindDestination(flags, false), bindOutput(cmd)
	bindQuiet(flags, &c.quiet)
	documents := func() (*table.Table, error) {
		problem, err := generate.Make(&pb.Generator{Kind: "topics", Seed: options.GetSeed()})
		if err != nil {
			return nil, err
		}
		return problem.Table, nil
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return c.run(cmd.Context(), func() (*source, error) {
			err := validate(flags, options)
			if err == nil && firstTyped(flags, "out", "format", "force") != "" {
				err = c.saving.check()
			}
			return &source{name: "topics", generate: documents}, err
		})
	}
	return cmd
}
