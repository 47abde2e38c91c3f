package nmf

import (
	"slices"

	"github.com/blockstep/blockstep/internal/dist/cost"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// gramParts of a sum by block are alive at once.
const gramParts = 12

func largestRank(p *pb.Nmf) int {
	return int(slices.Max(append([]int32{p.GetRank()}, p.GetRanks()...)))
}

// estimate returns the layout, the memory and the work of a fit.
func estimate(p *pb.Nmf, data *pb.Dataset) model.Plan {
	if isKL(p) {
		return estimateKL(p, data)
	}
	rank, width := int64(largestRank(p)), int64(kernel.Pad(largestRank(p)))
	size, sparse, masked := model.SizeOf(data), data.GetSparse(), masks(p, data)
	var copies int64 // bytes of the entries, beside the row blocks
	switch {
	case thins(p, data):
		size.Entries, sparse = data.GetSummary().GetNonzeros(), true
		copies = 12 * size.Entries
	case masked && sparse && !p.GetMissing():
		size.Entries, sparse = size.Rows*size.Cols, false
		copies = 8 * size.Entries
	case sparse && data.GetSummary().GetMissing() > 0:
		copies = 12 * size.Entries
	}
	if sparse { // by column
		copies += 12 * size.Entries
	} else {
		copies += 8 * size.Entries
	}
	copies += int64(24 * p.GetHoldout() * float64(size.Entries))

	// A factor has up to three panels and two in a checkpoint. Halos hold factors, products and the start's sketch.
	lines, panels := size.Rows+size.Cols, int64(5)
	plan := model.Plan{
		SharedBytes: 16 * 8 * width * width, HaloBytes: 3 * 8 * width,
		Work: cost.Work{
			Flops: float64(4*size.Entries*width + 8*lines*width*width), Collectives: 3,
			Layout: cost.Tiles, Matrix: size, RowBytes: float64(2 * 8 * rank),
		},
	}
	if len(p.GetRanks()) > 0 { // The candidates fit a copy of the data, and one's factors outlive it.
		panels, copies, plan.HaloBytes = panels+3, copies+24*size.Entries, 2*plan.HaloBytes
	}
	plan.SplitBytes = panels*8*lines*width + copies + 32*lines
	if !masked {
		if sparse {
			plan.RowWork = width
		}
		return plan
	}
	listed := size.Entries
	if !sparse {
		holes := data.GetSummary().GetMissing() + int64(p.GetHoldout()*float64(size.Entries))
		listed, plan.SplitBytes = min(holes, size.Entries/2), plan.SplitBytes+24*holes
	}
	plan.Flops += 4 * float64(listed+8*lines) * float64(rank*width)
	plan.Layout, plan.RowBytes = cost.Lines, float64(8*rank)
	// Cutting the columns sends their Gram matrices in place of W, which must be much the larger.
	if gram := 8 * rank * width; size.Rows >= gramParts*rank*size.Cols && size.ForLines() == cost.LongLines {
		plan.Layout, plan.RowBytes = cost.LongLines, 2*float64(gram)
		plan.SharedBytes += gramParts * gram * size.Cols
	}
	return plan
}

func estimateKL(p *pb.Nmf, data *pb.Dataset) model.Plan {
	rank, width := int64(largestRank(p)), int64(kernel.Pad(largestRank(p)))
	size, stored, sums := model.SizeOf(data), data.GetSummary().GetEntries(), int64(2)
	switch {
	case p.GetMissing():
		size.Entries, sums = stored-data.GetSummary().GetMissing(), 3
	case masks(p, data):
		size.Entries, sums = size.Rows*size.Cols, 3
	default:
		size.Entries = data.GetSummary().GetNonzeros()
	}
	copies := 12*size.Entries + int64(24*p.GetHoldout()*float64(size.Entries)) // by column, and held out
	if !data.GetSparse() || size.Entries != stored {
		copies += 12 * size.Entries
	}
	// Each factor has its sums, its last update and two panels in a checkpoint. Halos hold it and its spare.
	lines, panels := size.Rows+size.Cols, sums+2
	plan := model.Plan{
		SharedBytes: 16 * 8 * width * width, HaloBytes: 2 * 8 * width, RowWork: width / 2,
		Work: cost.Work{
			Flops: float64((4*sums*size.Entries + 40*lines) * width), Collectives: 3,
			Layout: size.ForLines(), Matrix: size, RowBytes: float64(8 * rank),
		},
	}
	if len(p.GetRanks()) > 0 {
		panels, copies, plan.HaloBytes = panels+3, copies+24*size.Entries, 2*plan.HaloBytes
	}
	if plan.Layout == cost.LongLines {
		plan.RowBytes *= float64(sums)
		plan.SharedBytes += gramParts * 8 * sums * width * min(size.Rows, size.Cols)
	}
	plan.SplitBytes = panels*8*lines*width + copies + 32*lines
	return plan
}
