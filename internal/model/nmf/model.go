// Package nmf factors a nonnegative matrix A as W H with W, H >= 0, by HALS or
// PALM with safeguarded extrapolation.
//
// H is held transposed, so that the two factors are alike: each has a row for
// every row of its own copy of the data, A or A', and with the other factor
// fixed each of those rows solves a small quadratic problem.
package nmf

import (
	"math"

	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/kernel"
	"github.com/blockstep/blockstep/internal/model"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const (
	methodHALS = "hals"
	methodPALM = "palm"

	maxRank                = 4096
	minHoldout, maxHoldout = 0.01, 0.5
	// Iterations on a matrix with no more cells than this are so cheap that the default limits are tighter.
	tinyCells = 10_000

	negativeRemedy = "nmf needs nonnegative data; shift or clip the values"
)

// The streams of random numbers.
const (
	streamW uint64 = iota + 1
	streamH
	streamSketch
	streamHoldout
)

type family struct{}

// Model returns nonnegative matrix factorisation.
func Model() model.Model { return family{} }

func (family) Describe() model.Description {
	return model.Description{Name: "nmf", Methods: []string{methodHALS, methodPALM}}
}

func (family) Check(req *pb.SubmitJobRequest) error {
	p := req.GetNmf()
	usable := func(penalty float64) bool { return penalty >= 0 && !math.IsInf(penalty, 0) }
	warm := p.GetInit() == pb.NmfInit_NMF_INIT_WARM
	switch holdout := p.GetHoldout(); {
	case p.GetRank() < 1 || p.GetRank() > maxRank:
		return fault.Inputf("nmf.rank", "the rank is %d: give --rank from 1 to %d", p.GetRank(), maxRank)
	case !usable(p.GetL1()):
		return fault.Inputf("nmf.l1", "--l1 is %g: give a finite number, 0 or more", p.GetL1())
	case !usable(p.GetL2()):
		return fault.Inputf("nmf.l2", "--l2 is %g: give a finite number, 0 or more", p.GetL2())
	case holdout != 0 && !(holdout >= minHoldout && holdout <= maxHoldout):
		return fault.Inputf("nmf.holdout", "--holdout is %g: give a share from %g to %g", holdout, minHoldout, maxHoldout)
	case p.GetWarmStart() != nil && !warm && p.GetInit() != pb.NmfInit_NMF_INIT_UNSPECIFIED:
		return fault.Inputf("nmf.init", "%s would ignore warm_start: leave out one of the two", p.GetInit())
	case (warm || p.GetWarmStart() != nil) && p.GetWarmStart().GetHDatasetId() == "":
		return fault.Inputf("nmf.warm_start", "a warm start needs H: give --init the directory of a fit, or set warm_start.h_dataset_id")
	}
	return nil
}

func (family) Plan(req *pb.SubmitJobRequest, data *pb.Dataset) (model.Plan, error) {
	p := req.GetNmf()
	if err := refuseEntries(p, data.GetSummary(), "add --missing to fit the other entries, or fill it in"); err != nil {
		return model.Plan{}, err
	}
	if p.GetHoldout() > 0 && min(data.GetRows(), data.GetCols()) < 2 {
		return model.Plan{}, fault.Inputf("nmf.holdout", "a hold-out needs at least 2 rows and 2 columns: give one --rank and no --holdout")
	}
	if int64(data.GetRows())*int64(data.GetCols()) <= tinyCells {
		model.DefaultLimits(req, 1e-6, 10_000)
	} else {
		model.DefaultLimits(req, 1e-4, 1000)
	}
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
	if err := model.RefuseNegative(s, negativeRemedy); err != nil || p.GetMissing() {
		return err
	}
	return model.RefuseMissing(s, missingRemedy)
}

func estimate(p *pb.Nmf, data *pb.Dataset) model.Plan {
	rows, cols, rank := float64(data.GetRows()), float64(data.GetCols()), float64(p.GetRank())
	entries, width := float64(data.GetSummary().GetEntries()), float64(kernel.Pad(int(p.GetRank())))
	both := 8 * (rows + cols) * width
	// The whole panels are W, H and H's trial; the start adds a sketch or the warm factors.
	// Gram matrices are kept for each side, for each thread and in the parts of a sum.
	shared := 2*both + 8*cols*width + 16*8*width*width
	split, sparse := 2*both+24*entries*p.GetHoldout(), data.GetSparse()
	switch { // A hold-out may change the form of both copies of the data.
	case thins(p, data):
		entries = float64(data.GetSummary().GetNonzeros())
		split += 32 * entries
	case p.GetHoldout() > 0 && sparse && !p.GetMissing():
		entries, sparse = rows*cols, false
		split += 16 * entries
	}
	flops := 4*entries*width + 8*(rows+cols)*width*width
	if masks(p, data) {
		listed := entries
		if !sparse {
			holes := float64(data.GetSummary().GetMissing()) + entries*p.GetHoldout()
			listed, split = min(holes, entries/2), split+8*holes
		}
		flops += 4 * (listed + 8*(rows+cols)) * rank * width
	}
	plan := model.Plan{Columns: true, SharedBytes: int64(shared), SplitBytes: int64(split), Flops: flops, ExchangeBytes: both, Collectives: 3, Halo: true}
	if sparse && !masks(p, data) { // With a mask an entry costs as much as a row's sweep.
		plan.RowWork = int64(width)
	}
	return plan
}
