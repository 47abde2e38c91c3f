package symmetric

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/graph"
	"github.com/blockstep/blockstep/internal/model/labeling"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// The streams of random numbers.
const (
	startStream = iota
	kmeansStream
)

// pictureCells is the most cells on a side of the array sorted_graph.
const pictureCells = 200

// A problem is what every solver here starts from: M, and the factor U.
type problem struct {
	env   *model.Env
	level kernel.Level
	// axis is even, because a pass costs the same for every row.
	axis        *collective.Axis
	rank        int
	lists       *graph.Lists // nil if M is given
	m           *dist.Shard  // nil until start or Resume, if M is built
	norm        float64      // |M|
	u, gradient *collective.Panel
	gram        kernel.Mat
	// layOut prepares the solver's products with M, once that is complete.
	layOut func()
}

func newProblem(env *model.Env, p parameters, axis *collective.Axis) (*problem, error) {
	rank := int(p.GetRank())
	pr := &problem{
		env: env, level: env.Kernel, axis: axis, rank: rank,
		u: axis.NewWholePanel(rank), gradient: axis.NewPanel(rank), gram: kernel.NewMat(rank, rank),
	}
	if buildsGraph(p) {
		pr.lists = graph.NewLists(axis, p.GetGraph(), int(p.GetNeighbors()))
		return pr, nil
	}
	var err error
	pr.m, err = graph.Given(env, axis)
	return pr, err
}

// start completes M.
func (p *problem) start() error {
	if p.lists != nil {
		p.lists.Search(p.level, p.env.Rows)
	}
	return p.assemble()
}

func (p *problem) state(s *model.State) {
	if p.lists != nil {
		p.lists.State(s)
	}
	s.Panel("U", p.u)
}

// Resume completes M and U from the loaded state.
func (p *problem) Resume() error {
	if p.lists != nil {
		p.lists.Resume()
	}
	p.u.Share()
	return p.assemble()
}

func (p *problem) assemble() error {
	if p.lists != nil {
		p.m, p.env.Rows.Block = p.lists.Graph(), nil
	}
	p.norm = math.Sqrt(p.axis.SumOne(func(_ int, s collective.Span) (sum float64) {
		for i := s.Lo; i < s.Hi; i++ {
			_, values := p.m.Row(i)
			sum += p.level.Dot(values, values)
		}
		return sum
	}))
	if p.norm == 0 {
		return fault.Inputf("input",
			"the graph has no edges, because no two rows have a positive cosine: use --graph gaussian")
	}
	p.layOut()
	return nil
}

// squares returns the squared norm of a padded matrix that every worker holds.
func (p *problem) squares(m kernel.Mat) float64 { return p.level.Dot(m.Data, m.Data) }

// report writes the arrays of a fit whose labels every worker holds whole.
func (p *problem) report(out *model.Output, labels []int32, clusters int) (*pb.GraphSummary, *pb.Clustering) {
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
	found := &pb.Clustering{Sizes: labeling.Sizes(labels, clusters)}
	picture, side := p.picture(labels, found.GetSizes())
	out.Shared(model.Array{Name: "sorted_graph"}, picture, side, side)
	if p.env.Targets != nil {
		truth := collective.Join(p.env.Group, p.env.Targets.Block.Values)
		if table := labeling.Compare(labels, clusters, truth); table.Classes() > 0 {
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
	return summary, found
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

// ratio is a / b, and 0 where both are.
func ratio(a, b float64) float64 {
	if a == 0 {
		return 0
	}
	return a / b
}
