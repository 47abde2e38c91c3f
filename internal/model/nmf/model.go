// Package nmf factors a nonnegative matrix A as W H with W, H >= 0, with safeguarded
// extrapolation: by HALS or PALM for least squares, and by multiplicative updates
// for the Kullback-Leibler divergence.
//
// H is held transposed, so that the two factors are alike: each has a row for
// every row of its own copy of the data, A or A', and with the other factor
// fixed each of those rows solves a small convex problem.
package nmf

import (
	"cmp"
	"slices"

	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/model"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const (
	methodHALS = "hals"
	methodPALM = "palm"
	methodMU   = "mu"

	maxRank, maxCandidates                 = 4096, 64
	minHoldout, defaultHoldout, maxHoldout = 0.01, 0.1, 0.5
	// Iterations on a matrix with no more cells than this are so cheap that the default limits are tighter.
	tinyCells = 10_000
)

// The streams of random numbers.
const (
	streamW uint64 = iota + 1
	streamH
	streamSketch
	streamHoldout
	streamLeftOut
)

type family struct{}

// Model returns nonnegative matrix factorisation.
func Model() model.Model { return family{} }

func (family) Describe() model.Description {
	return model.Description{
		Name: "nmf", Methods: []string{methodHALS, methodPALM, methodMU}, Recommends: true, Version1: version1,
	}
}

func isKL(p *pb.Nmf) bool { return p.GetLoss() == pb.NmfLoss_NMF_LOSS_KL }

func (family) DefaultMethod(req *pb.SubmitJobRequest) string {
	if isKL(req.GetNmf()) {
		return methodMU
	}
	return methodHALS
}

func (family) Check(req *pb.SubmitJobRequest) error {
	p := req.GetNmf()
	ranks, warm := p.GetRanks(), p.GetInit() == pb.NmfInit_NMF_INIT_WARM || p.GetWarmStart() != nil
	outOfRange := func(rank int32) bool { return rank < 1 || rank > maxRank }
	switch holdout, method := p.GetHoldout(), req.GetOptions().GetMethod(); {
	case isKL(p) && method != methodMU:
		return fault.Inputf("options.method", "%s is a method for least squares: with --loss kl, leave --method out", method)
	case !isKL(p) && method == methodMU:
		return fault.Inputf("options.method", "mu is the method for the Kullback-Leibler divergence: "+
			"add --loss kl, or leave --method out")
	case len(ranks) == 0 && outOfRange(p.GetRank()):
		return fault.Inputf("nmf.rank", "the rank is %d: give --rank from 1 to %d", p.GetRank(), maxRank)
	case len(ranks) > maxCandidates:
		return fault.Inputf("nmf.ranks", "--rank takes at most %d candidates", maxCandidates)
	case slices.ContainsFunc(ranks, outOfRange):
		return fault.Inputf("nmf.ranks", "--rank must be greater than 0 and at most %d, and is %v", maxRank, ranks)
	case len(ranks) > 0 && p.GetRank() != 0 && !slices.Contains(ranks, p.GetRank()):
		return fault.Inputf("nmf.rank", "rank %d is not among ranks, and would be ignored: leave one out", p.GetRank())
	case len(ranks) > 0 && warm:
		return fault.Inputf("nmf.ranks", "a start from an earlier result has seen the entries that would score each rank: "+
			"give one --rank, or leave --init out")
	case holdout != 0 && !(holdout >= minHoldout && holdout <= maxHoldout):
		return fault.Inputf("nmf.holdout", "--holdout is %g: give a share from %g to %g", holdout, minHoldout, maxHoldout)
	case warm && p.GetInit() != pb.NmfInit_NMF_INIT_WARM && p.GetInit() != pb.NmfInit_NMF_INIT_UNSPECIFIED:
		return fault.Inputf("nmf.init", "%s would ignore warm_start: leave out one of the two", p.GetInit())
	case warm && p.GetWarmStart().GetHDatasetId() == "":
		return fault.Inputf("nmf.warm_start",
			"a warm start needs H: give --init the directory of a fit, or set warm_start.h_dataset_id")
	}
	return cmp.Or(model.RefusePenalty("nmf.l1", p.GetL1()), model.RefusePenalty("nmf.l2", p.GetL2()),
		model.RefusePenalty("nmf.h_l1", p.GetHL1()), model.RefusePenalty("nmf.h_l2", p.GetHL2()))
}

func (family) Plan(req *pb.SubmitJobRequest, data *pb.Dataset) (model.Plan, error) {
	p := req.GetNmf()
	if err := refuseEntries(p, data.GetSummary(), "add --missing to fit the other entries, or fill it in"); err != nil {
		return model.Plan{}, err
	}
	if err := model.RefuseSparseCategories(data); err != nil && p.GetMissing() {
		return model.Plan{}, err
	}
	if len(p.GetRanks()) > 0 {
		p.Ranks = slices.Compact(slices.Sorted(slices.Values(p.GetRanks())))
		p.Holdout = cmp.Or(p.GetHoldout(), defaultHoldout)
	}
	if p.GetHoldout() > 0 && min(data.GetRows(), data.GetCols()) < 2 {
		return model.Plan{}, fault.Inputf("nmf.holdout",
			"a hold-out needs at least 2 rows and 2 columns: give one --rank and no --holdout")
	}
	switch {
	case int64(data.GetRows())*int64(data.GetCols()) <= tinyCells:
		model.DefaultLimits(req, 1e-6, 10_000)
	case isKL(p):
		model.DefaultLimits(req, 5e-4, 1000)
	default:
		model.DefaultLimits(req, 1e-4, 1000)
	}
	p.Loss = cmp.Or(p.GetLoss(), pb.NmfLoss_NMF_LOSS_FROBENIUS)
	plan := estimate(p, data)
	if warm := p.GetWarmStart(); warm != nil {
		p.Init, plan.Extras = pb.NmfInit_NMF_INIT_WARM, []string{warm.GetHDatasetId()}
		if warm.GetWDatasetId() != "" {
			plan.Extras = append(plan.Extras, warm.GetWDatasetId())
		}
	} else if p.GetInit() == pb.NmfInit_NMF_INIT_UNSPECIFIED {
		p.Init = pb.NmfInit_NMF_INIT_NNDSVD
	}
	return plan, nil
}

func refuseEntries(p *pb.Nmf, s *pb.Summary, missingRemedy string) error {
	err := model.RefuseNegative(s, "nmf needs nonnegative data; shift or clip the values")
	if err != nil || p.GetMissing() {
		return err
	}
	return model.RefuseMissing(s, missingRemedy)
}
