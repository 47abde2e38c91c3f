package nmf

import (
	"slices"

	"github.com/blockstep/blockstep/internal/dist/cost"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// estimate returns the memory and the work of a fit.
func estimate(p *pb.Nmf, data *pb.Dataset) model.Plan {
	largest := slices.Max(append([]int32{p.GetRank()}, p.GetRanks()...))
	rows, cols, rank := float64(data.GetRows()), float64(data.GetCols()), float64(largest)
	entries, width := float64(data.GetSummary().GetEntries()), float64(kernel.Pad(int(largest)))
	both := 8 * (rows + cols) * width
	// The whole panels are W, H and H's trial; the start adds a sketch or the warm factors.
	// Gram matrices are kept for each side, for each thread and in the parts of a sum.
	shared := 2*both + 8*cols*width + 16*8*width*width
	split, sparse := 2*both+24*entries*p.GetHoldout(), data.GetSparse()
	if len(p.GetRanks()) > 0 { // The candidates fit a copy of the data, and one's factors outlive it.
		shared, split = shared+both, split+2*both+24*entries
	}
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
		listed, holes := entries, float64(data.GetSummary().GetMissing())+entries*p.GetHoldout()
		if !sparse {
			listed, split = min(holes, entries/2), split+24*holes
		} else if data.GetSummary().GetMissing() > 0 { // The entries are copied without the NaNs.
			split += 24 * entries
		}
		split += 32 * (rows + cols) // for the shrinkage
		flops += 4 * (listed + 8*(rows+cols)) * rank * width
	}
	work := cost.Work{Flops: flops, ExchangeBytes: both, Collectives: 3, Halo: true}
	plan := model.Plan{Columns: true, SharedBytes: int64(shared), SplitBytes: int64(split), Work: work}
	if sparse && !masks(p, data) { // With a mask an entry costs as much as a row's sweep.
		plan.RowWork = int64(width)
	}
	return plan
}
