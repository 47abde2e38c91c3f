package main

import (
	"github.com/spf13/pflag"

	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const symmetricInputHelp = `

With --graph, the input's rows are features, and M is their nearest-neighbour
graph. Without it, the input is M. The result holds U (rows x rank) and a cluster
label for each row; given true labels by --target or --y, it reports accuracy and NMI.`

func init() {
	registerModel(modelCommand{
		Name:  "relu-sym",
		Short: "ReLU symmetric decomposition: embed and cluster a sparse similarity matrix",
		Long:  "Approximate a symmetric, nonnegative matrix M by max(U U', 0), with U of any sign." + symmetricInputHelp,
		Example: `blockstep generate relu-sym --rows 200 --out m.npy
blockstep fit relu-sym m.npy --rank 10 --out result
blockstep fit relu-sym m.npy --rank 10 --method aapb --eta 10 --out published`,
		Bind: func(flags *pflag.FlagSet) modelHooks {
			p := &pb.ReluSym{}
			flags.Int32Var(&p.Rank, "rank", 0, "the number of columns of U")
			symmetricGraphFlags(flags, &p.Graph, &p.Neighbors)
			flags.Int32Var(&p.Clusters, "clusters", 0, "the number of k-means clusters (default: the rank)")
			flags.Float64Var(&p.Lambda, "lambda", 0, "the penalty on |U|^2 / 2")
			optionalFloat(flags, &p.Beta, "beta", "aapb's extrapolation, from 0 (APB) to 1 (default 1)")
			optionalFloat(flags, &p.Eta, "eta", "aapb's step; one above 1 is halved while it is unstable (default 1)")
			enumFlag(flags, &p.Init, "init", "a Gaussian start scaled to M, or a standard one (default scaled)")
			return modelHooks{Build: func(job *fitJob) error {
				job.Request.Model = &pb.SubmitJobRequest_ReluSym{ReluSym: p}
				return nil
			}}
		},
	})
	registerModel(modelCommand{
		Name:  "symnmf",
		Short: "Symmetric nonnegative factorisation: cluster a similarity matrix",
		Long:  "Approximate a symmetric, nonnegative matrix M by U U', with U >= 0." + symmetricInputHelp,
		Example: `blockstep generate topics --rows 600 --cols 2000 --rank 5 --density 0.03 --out words.mtx
blockstep fit symnmf words.mtx --graph cosine --rank 5 --y words.truth.labels.npy --out result`,
		Bind: func(flags *pflag.FlagSet) modelHooks {
			p := &pb.Symnmf{}
			flags.Int32Var(&p.Rank, "rank", 0, "the number of columns of U, and of clusters")
			symmetricGraphFlags(flags, &p.Graph, &p.Neighbors)
			optionalFloat(flags, &p.Coupling, "coupling",
				"how hard the two factors are drawn together, in units of M's largest eigenvalue (default 0.66)")
			return modelHooks{Build: func(job *fitJob) error {
				job.Request.Model = &pb.SubmitJobRequest_Symnmf{Symnmf: p}
				return nil
			}}
		},
	})
}

func symmetricGraphFlags(flags *pflag.FlagSet, kind *pb.GraphKind, neighbors *int32) {
	enumFlag(flags, kind, "graph", "build M from the input's rows with these weights; cosine suits text")
	flags.Int32Var(neighbors, "neighbors", 0,
		"the nearest rows that --graph joins each row to (default: log2 of the rows, plus 1)")
}
