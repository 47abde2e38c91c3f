package svm

import (
	"cmp"

	"github.com/blockstep/blockstep/internal/dist/cost"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/classes"
	"github.com/blockstep/blockstep/internal/model/svm/hinge"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// countClasses returns the number of labels. An older data set has only their range, which stands in.
func countClasses(data *pb.Dataset) int64 {
	labels := data.GetTargetSummary()
	count := cmp.Or(float64(len(data.GetTargets()[0].GetClasses())), float64(labels.GetDistinct()), labels.GetMaxAbs()+1)
	if count > classes.Most && labels.GetDistinct() > 0 {
		return 2 // so that the job starts, and is refused for its labels and not for its size
	}
	return max(2, int64(min(count, float64(data.GetRows()), classes.Most)))
}

// A shape is what the memory and the work of a fit follow from.
type shape struct {
	rows, cols, nonzeros, classes float64
	// stored is the bytes of the rows, and atOnce the pairs of a step.
	stored, atOnce float64
}

func (d shape) pairRows() float64 { return 2 * d.rows / d.classes }

func estimate(p *pb.Svm, data *pb.Dataset, classes int64) model.Plan {
	// Go's heap holds from once to twice what is in use.
	const heap, scratch = 1.25, 8 << 20
	d := shape{
		rows: float64(data.GetRows()), cols: float64(data.GetCols()), classes: float64(classes),
		nonzeros: float64(data.GetSummary().GetNonzeros()), atOnce: float64(pairsAtOnce(int(data.GetRows()), int(classes))),
	}
	d.stored = 8 * d.rows * d.cols
	if data.GetSparse() {
		d.stored = 12 * d.nonzeros
	}
	needs := d.smoNeeds
	if p.GetKernel() == linear {
		needs = d.newtonNeeds
	}
	shared, split, work := needs(p)

	// A variable has b and v, again for a fold, and its held-out decision. A checkpoint briefly copies them.
	variables, state := d.rows*(d.classes-1), 16.0
	if p.GetCv() > 0 {
		state += 16
	}
	if p.GetProbability() {
		state += 8
	}
	split += 1.5*state*variables + 64*d.rows
	// Every worker has all labels and, at the end, the support vectors: as numbers, in tiles and as text. Half
	// the rows is a usual share with two classes, and it grows with more.
	support, pairs := 1-1/d.classes, d.classes*(d.classes-1)/2
	shared += scratch + 24*d.rows + 96*pairs + support*(10*variables+2*d.stored+64*d.rows)
	if p.GetScale() {
		shared += 80 * d.cols
	}
	return model.Plan{SharedBytes: int64(heap * shared), SplitBytes: int64(heap * split), Work: work}
}

func (d shape) smoNeeds(p *pb.Svm) (shared, split float64, work cost.Work) {
	perRow, working := d.nonzeros/max(d.rows, 1), min(workingSize, d.rows)
	shared = d.classes * d.rows // the cache's counts
	products := rareWork * perRow
	if commonEvery*perRow >= d.cols {
		products = min(d.cols, packedWork*perRow)
	}
	if functionWork+products > readingWork { // short rows are never cached
		shared += min(float64(p.GetCacheMb())*(1<<20), 4*d.rows*d.rows)
	}
	// With several pairs, each of a worker's threads has a kernel matrix. Two is the usual number that grow, if any do.
	usual := min(maxWorkingSize/4, d.pairRows())
	shared += 8 * usual * usual * min(2, d.atOnce)
	// A row is held a second time in tiles, where common columns store their zeros too.
	return shared, min(32*d.nonzeros, 8*d.rows*d.cols), cost.Work{
		Flops:         d.atOnce * d.pairRows() * working * (perRow + functionWork),
		ExchangeBytes: d.atOnce * working * (12*perRow + 64),
		Collectives:   5,
	}
}

func (d shape) newtonNeeds(p *pb.Svm) (shared, split float64, work cost.Work) {
	// A solve makes about so many passes and sums, and holds so many bytes for each row of a pair.
	const passes, sums, rowBytes = 50, 200, 240
	stepRows, share := d.atOnce*d.pairRows(), d.pairRows()/d.rows
	work = cost.Work{Flops: 2 * passes * d.atOnce * share * d.nonzeros}
	split = 48 * d.rows
	if p.GetScale() {
		split += d.stored
	}
	if spreads(d.pairRows(), d.cols, share*d.nonzeros) {
		work.Collectives, work.ExchangeBytes = sums, 8*sums*d.cols
		return 128 * d.cols, split + rowBytes*d.pairRows(), work
	}
	work.Collectives, work.ExchangeBytes = 4, min(1, d.atOnce*share)*d.stored
	if d.atOnce == 1 { // more workers would only wait for the one that has the pair
		work.Flops /= passes
	}
	shared = rowBytes*stepRows + min(8*maxCoefEntries, 4*d.classes*d.classes*d.cols)
	if hinge.Wide(int(d.pairRows()), int(d.cols)) {
		shared += 4*share*d.nonzeros + 64*min(d.cols, d.nonzeros)
	}
	return shared, split, work
}
