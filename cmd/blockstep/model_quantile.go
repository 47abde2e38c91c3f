package main

import (
	"errors"
	"strings"

	"github.com/spf13/pflag"

	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func init() {
	registerModel(modelCommand{
		Name:  "quantile",
		Short: "Quantile regression of one response, or of several that share structure",
		Long: `Fit linear models of the responses' quantiles at the levels --taus.

With one response this is ordinary quantile regression, solved exactly for each
level. With several, the coefficients are a low-rank part A that all levels
share, plus a sparse part that varies smoothly with the level. They minimise

  mean check loss + lambda-rank |X A|_* + lambda-group (sum of the groups' norms),

where a group is one predictor's effect on one response. Penalties that are not
given are chosen by an information criterion. For separate, exact fits of several
responses, add --low-rank=false --lambda-group 0 --basis 0.

The result holds coef (levels x terms x responses, the intercept first) and, if
penalised, its parts low_rank and sparse.`,
		Example: `blockstep generate quantile-tall --rows 2000 --cols 5 --out one.csv
blockstep fit quantile one.csv --target y --taus 0.1,0.5,0.9 --out levels
blockstep predict levels one.csv --out quantiles.csv
blockstep generate quantile --rows 200 --cols 10 --rank 1 --responses 3 --out several.csv
blockstep fit quantile several.csv --target y1,y2,y3 --taus 0.25,0.5,0.75 --out shared`,
		Bind: bindQuantile,
	})
}

func bindQuantile(flags *pflag.FlagSet) modelHooks {
	q := &pb.Quantile{}
	const levels = "the levels, between 0 and 1 (default 0.5, or 15 from 0.35 to 0.65 for several responses)"
	parsedFlag(flags, "taus", "floats", levels, func(text string) error {
		taus, ok := parseFloats(strings.Split(text, ","))
		if !ok {
			return errors.New("it takes numbers with commas, such as 0.1,0.5,0.9")
		}
		q.Taus = append(q.Taus, taus...)
		return nil
	})
	optionalInt(flags, &q.Basis, "basis", "the number of hat functions over the levels; "+
		"0 gives each level its own coefficients (default 0, or by the rows for several responses)")
	optionalFloat(flags, &q.LambdaRank, "lambda-rank", "the penalty on the low-rank part (default: chosen)")
	optionalFloat(flags, &q.LambdaGroup, "lambda-group",
		"the penalty on each (predictor, response) effect (default 0, or chosen for several responses)")
	flags.Float64Var(&q.LambdaL1, "lambda-l1", 0, "for exact fits, the penalty on the sum of the slopes' sizes")
	optionalBool(flags, &q.Intercept, "intercept", "fit an intercept; only exact fits can do without (default true)")
	optionalBool(flags, &q.LowRank, "low-rank", "include the low-rank part (default true for several responses)")
	flags.BoolVar(&q.Tune, "tune", false, "choose the penalties that are not given, even for one response")
	optionalBool(flags, &q.ScaleResponses, "scale-responses",
		"divide each response by its spread in the objective (default: if spreads differ over 10 times)")
	optionalBool(flags, &q.SaveDual, "save-dual",
		"write the multipliers that prove the gap (default: if there are at most a million)")
	return modelHooks{Build: func(job *fitJob) error {
		job.Request.Model = &pb.SubmitJobRequest_Quantile{Quantile: q}
		return nil
	}}
}
