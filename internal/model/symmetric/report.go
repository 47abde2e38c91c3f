package symmetric

import (
	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/graph"
	"github.com/blockstep/blockstep/internal/model/labeling"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// pictureCells is the most cells on a side of the array sorted_graph.
const pictureCells = 200

// report writes the arrays of a fit, given the labels of U, which every worker holds whole.
func (p *problem) report(out *model.Output, ofU []int32) (*pb.GraphSummary, *pb.Clustering, error) {
	labels, found := p.chooseLabels(ofU)
	lo, hi := p.axis.Own()
	own := make([]float64, hi-lo)
	for i := range own {
		own[i] = float64(labels[lo+i])
	}
	out.Panel(model.Array{Name: "U", RowNames: fit.RowNames}, p.u)
	out.Rows(model.Array{Name: "labels", RowNames: fit.RowNames, Integer: true}, own, p.axis.Len())
	if p.lists != nil {
		out.Sparse(model.Array{Name: "graph", RowNames: fit.RowNames, ColNames: fit.RowNames}, p.m.Block, p.axis.Len())
	}
	found.Sizes = labeling.Sizes(labels, p.clusters)
	picture, side := p.picture(labels, found.GetSizes())
	out.Shared(model.Array{Name: "sorted_graph"}, picture, side, side)
	if p.env.Targets != nil {
		truth := collective.Join(p.env.Group, p.env.Targets.Block.Values)
		if table := labeling.Compare(labels, p.clusters, truth); table.Classes() > 0 {
			found.Accuracy, found.Nmi, found.Classes = new(table.Accuracy()), new(table.NMI()), int32(table.Classes())
		}
		if missing := p.env.Dataset.GetTargetSummary().GetMissing(); missing > 0 {
			out.Warn("accuracy and NMI leave out the rows that have no true label (%d)", missing)
		}
	}
	summary := p.summary()
	if isolated := summary.GetIsolated(); isolated > 0 {
		out.Warn("%d of the %d rows are similar to no other row, so their labels mean nothing", isolated, p.axis.Len())
	}
	if pieces := len(graph.Pieces(p.m)); pieces > p.clusters && p.clusters > 1 {
		out.Warn("the graph is in %d pieces with no edge between them, so it cannot tell which belong together in "+
			"%d clusters: ask for more clusters, or join the pieces with more --neighbors", pieces, p.clusters)
	}
	if p.lists == nil && p.holdsDistances(summary) {
		out.Warn("the matrix looks like distances, but is fitted as similarities, which are large for rows that are " +
			"alike: give exp(-(d/s)^2) for a typical distance s between neighbours, or the features with --graph gaussian")
	}
	return summary, found, out.WarnOfColumns("the graph's distances are almost those of a few wide columns alone; "+
		"if their units differ from the others', divide each column by its standard deviation", p.swamping)
}

// holdsDistances reports whether M is zero on its diagonal and seldom elsewhere, and is largest between unlike
// rows. Its dominant eigenvalue after centring is then negative, and more so than a similarity's diagonal explains.
func (p *problem) holdsDistances(summary *pb.GraphSummary) bool {
	n, largest := float64(p.axis.Len()), p.env.Dataset.GetSummary().GetMaxAbs()
	if float64(summary.GetNonzeros()) < n*(n-1)/2 {
		return false
	}
	trace := p.axis.SumOne(func(_ int, s collective.Span) (sum float64) {
		for i := s.Lo; i < s.Hi; i++ {
			for j, value := range dist.Nonzeros(p.m.Block, i-p.m.Block.First) {
				if j == i {
					sum += value
				}
			}
		}
		return sum
	})
	return trace <= 1e-6*n*largest && p.centredEigenvalue() < -1.2*largest
}

// centredEigenvalue estimates, by the power method, M's dominant eigenvalue among vectors that sum to 0.
func (p *problem) centredEigenvalue() float64 {
	x, y := p.axis.NewWholePanel(1), p.axis.NewPanel(1)
	p.env.DrawUniform(y, powerStream, 0, -1, 1)
	for range powerSteps {
		sum := p.axis.SumOne(func(_ int, s collective.Span) float64 { return floats.Sum(y.At(s).Data) })
		dist.EachRow(y, func(_ int, row []float64) { row[0] -= sum / float64(p.axis.Len()) })
		p.powerStep(x, y)
	}
	return dist.Inner(p.level, x, y)
}

func (p *problem) summary() *pb.GraphSummary {
	var counts [2]float64
	p.axis.Sum(counts[:], func(_ int, s collective.Span, part []float64) {
		for i := s.Lo; i < s.Hi; i++ {
			_, values := p.m.Row(i)
			nonzeros := floats.Count(func(value float64) bool { return value != 0 }, values)
			part[0] += float64(nonzeros)
			if nonzeros == 0 {
				part[1]++
			}
		}
	})
	return &pb.GraphSummary{Nonzeros: int64(counts[0]), Isolated: int32(counts[1]), Norm: p.norm}
}

// picture returns the means of M over a grid, with rows and columns in order of label.
func (p *problem) picture(labels, sizes []int32) (means []float64, side int) {
	side = min(pictureCells, len(labels))
	next := make([]int, len(sizes)) // the place of each cluster's next row
	for k := 1; k < len(next); k++ {
		next[k] = next[k-1] + int(sizes[k-1])
	}
	cell, covered := make([]int, len(labels)), make([]float64, side)
	for i, label := range labels {
		cell[i] = next[label] * side / len(labels)
		next[label]++
		covered[cell[i]]++
	}
	means = make([]float64, side*side)
	p.axis.Sum(means, func(_ int, s collective.Span, part []float64) {
		for i := s.Lo; i < s.Hi; i++ {
			for j, value := range dist.Nonzeros(p.m.Block, i-p.m.Block.First) {
				part[cell[i]*side+cell[j]] += value
			}
		}
	})
	for at := range means {
		means[at] /= covered[at/side] * covered[at%side]
	}
	return means, side
}
