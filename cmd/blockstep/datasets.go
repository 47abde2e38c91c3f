package main

import (
	"slices"

	"github.com/spf13/cobra"

	"github.com/blockstep/blockstep/client"
	"github.com/blockstep/blockstep/internal/plain"
	"github.com/blockstep/blockstep/internal/ui/report"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// uploadExample leaves a data set's id in $DATA.
const uploadExample = `blockstep generate low-rank --seed 7 --out a.npy
DATA=$(blockstep datasets upload a.npy)
`

func datasetsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "datasets", GroupID: groupCluster, Short: "Store matrices on a server, to fit them many times",
		Example: "blockstep datasets list",
	}
	cmd.AddCommand(datasetsUpload(), datasetsList(), datasetsShow(), datasetsDelete())
	return cmd
}

func datasetsUpload() *cobra.Command {
	cmd := &cobra.Command{
		Use: "upload INPUT", Short: "Store a matrix and print its id", Args: positional("INPUT"),
		Long: `Store a matrix and print its id; the same upload again gives the same id. INPUT
is a file, - for standard input, or a URL that the server may read.`,
		Example: uploadExample + "blockstep fit nmf $DATA --rank 10 --server localhost:7450 --out result",
	}
	input := bindInput(cmd.Flags())
	quiet := cmd.Flags().BoolP("quiet", "q", false, "print only the id, warnings and errors")
	detach := cmd.Flags().Bool("detach", false, "print the id of the task that reads a URL, and leave it running")
	return onServer(cmd, func(out *output, api *client.Client, args []string) error {
		source, err := input.resolve(cmd, args[0], true)
		if err != nil {
			return err
		} else if *detach {
			return detachImport(out, api, source, *quiet)
		}
		s := &session{api: api, progress: newProgress(cmd.ErrOrStderr(), *quiet)}
		line := s.progress.line(source.name)
		var dataset *pb.Dataset
		opened, err := source.open(cmd.Context(), line)
		if err == nil {
			defer opened.close()
			dataset, err = opened.store(cmd.Context(), s)
		}
		line.close()
		s.progress.close()
		if err != nil {
			return err
		}
		out.warn(dataset.GetReading().GetWarnings())
		if !*quiet && !out.json {
			out.notef("Stored %s", report.Dataset(dataset))
		}
		return out.show(dataset, [][]string{{dataset.GetId()}})
	})
}

func datasetsList() *cobra.Command {
	cmd := &cobra.Command{
		Use: "list", Aliases: []string{"ls"}, Short: "List data sets", Args: positional(),
		Example: "blockstep datasets list",
	}
	return onServer(cmd, func(out *output, api *client.Client, _ []string) error {
		list := &pb.ListDatasetsResponse{}
		rows := [][]string{{"ID", "ROWS", "COLS", "NONZEROS", "CREATED", "NAME"}}
		for d, err := range api.Datasets(cmd.Context()) {
			if err != nil {
				return err
			}
			list.Datasets = append(list.Datasets, d)
			rows = append(rows, []string{
				d.GetId(), plain.Int(d.GetRows()), plain.Int(d.GetCols()), plain.Int(d.GetSummary().GetNonzeros()),
				localTime(d.GetCreateTime()), plain.Clip(d.GetName(), 60),
			})
		}
		return out.show(list, withOwners(rows, list.GetDatasets()))
	})
}

func datasetsShow() *cobra.Command {
	cmd := &cobra.Command{
		Use: "show ID", Short: "Show a data set and how it was read", Args: positional("ID"),
		Example: uploadExample + "blockstep datasets show $DATA",
	}
	return onServer(cmd, func(out *output, api *client.Client, args []string) error {
		d, err := api.Dataset(cmd.Context(), args[0])
		if err != nil {
			return err
		}
		rows := [][]string{{"Data set", d.GetId()}, {"Name", d.GetName()}, {"Created", localTime(d.GetCreateTime())}}
		return out.show(d, slices.Concat(rows, ownerRow(d.GetOwner()), datasetRows(d, nil, nil)))
	})
}

func datasetsDelete() *cobra.Command {
	example := uploadExample + "blockstep datasets delete $DATA"
	return deleteCommand("Remove data sets that no unfinished job uses", example, (*client.Client).DeleteDataset)
}
