package symmetric

import (
	"cmp"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/dense"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	"github.com/blockstep/blockstep/internal/numeric/prox"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const (
	methodHALS = "hals"
	methodANLS = "anls"

	defaultCoupling = 0.66
	// powerSteps find M's largest eigenvalue to the digit or two that the coupling needs.
	powerSteps = 30
	// asymmetryWarning is the |U - V| / |U| above which the two have not met.
	asymmetryWarning = 0.05
)

// Symnmf returns symmetric nonnegative matrix factorisation.
func Symnmf() model.Model { return symnmfModel{} }

type symnmfModel struct{ transductive }

func (symnmfModel) Describe() model.Description {
	return model.Description{Name: "symnmf", Methods: []string{methodHALS, methodANLS}}
}

func (symnmfModel) Check(req *pb.SubmitJobRequest) error { return check("symnmf", req.GetSymnmf()) }

func (symnmfModel) Plan(req *pb.SubmitJobRequest, data *pb.Dataset) (model.Plan, error) {
	p := req.GetSymnmf()
	var err error
	if p.Neighbors, err = admit("symnmf", p, data); err != nil {
		return model.Plan{}, err
	}
	p.Coupling = cmp.Or(p.Coupling, new(defaultCoupling))
	model.DefaultLimits(req, defaultTol, 2000)

	need, entries, factor := plan(p, data)
	rows, rank := float64(data.GetRows()), float64(p.GetRank())
	need.SharedBytes += 2 * factor
	need.SplitBytes += 2 * factor
	need.Flops = 4*float64(entries)*rank + 10*rows*rank*rank
	need.ExchangeBytes, need.Collectives = 2*float64(factor), 5
	need.Halo = !buildsGraph(p) // A built graph's entries are not the data's.
	return need, nil
}

func (symnmfModel) NewSolver(env *model.Env) (model.Solver, error) {
	p, err := newProblem(env, env.Request.GetSymnmf(), env.Group.EvenAxis(int(env.Dataset.GetRows())))
	if err != nil {
		return nil, err
	}
	n := &symnmf{problem: p, v: p.axis.NewWholePanel(p.rank), product: p.axis.NewPanel(p.rank)}
	p.layOut = func() { n.halo = n.m.Halo(n.axis) }
	n.solve = func(_ int, x, cross kernel.Mat) { n.level.HALS(x, cross, n.gram, 1) }
	if env.Method() == methodANLS {
		exact := make([]*nnls, env.Group.Threads())
		for thread := range exact {
			exact[thread] = newNNLS(p.level, p.rank)
		}
		n.solve = func(thread int, x, cross kernel.Mat) {
			for i := range x.Rows {
				env.Group.Poll()
				exact[thread].solve(x.Row(i), cross.Row(i), n.gram)
			}
		}
	}
	return n, nil
}

// symnmf is SymHALS or SymANLS of Zhu, Li, Liu and Li (2018). Both alternate on
// |M - U V'|^2/2 + g |U - V|^2/2, whose coupling g draws U and V together. HALS
// makes one sweep over the columns for each half step; ANLS solves it exactly.
//
// What is reported and certified is |M - U U'|^2/2, which needs U alone.
type symnmf struct {
	*problem
	v *collective.Panel
	// Between steps, product is M U and gram is U'U.
	product  *collective.Panel
	coupling float64
	halo     *collective.Halo
	// solve lowers x gram x'/2 - <cross, x> over x >= 0, for each row x.
	solve func(thread int, x, cross kernel.Mat)
}

func (n *symnmf) Start() error {
	if err := n.start(); err != nil {
		return err
	}
	largest := 1.0
	if n.lists == nil {
		largest = n.largestEigenvalue()
	}
	n.coupling = n.env.Request.GetSymnmf().GetCoupling() * largest
	// This gives U U' about M's largest eigenvalue. From a larger start, HALS zeroes whole columns at once.
	scale := 2 * math.Sqrt(largest/float64(n.axis.Len())/float64(n.rank))
	n.env.Draw(n.u, startStream, scale, (*rand.Rand).Float64)
	copy(n.v.Mat.Data, n.u.Mat.Data)
	n.halo.Share(n.u)
	n.multiply(n.u)
	return nil
}

// largestEigenvalue estimates it from below by the power method.
func (n *symnmf) largestEigenvalue() (estimate float64) {
	x, y := n.axis.NewWholePanel(1), n.axis.NewPanel(1)
	dist.EachRow(y, func(_ int, row []float64) { row[0] = 1 })
	estimate = math.Sqrt(float64(n.axis.Len()))
	for range powerSteps {
		n.axis.Each(func(_ int, s collective.Span) { floats.ScaleTo(x.At(s).Data, 1/estimate, y.At(s).Data) })
		n.halo.Share(x)
		dist.Mul(n.level, y, n.m, x)
		estimate = math.Sqrt(dist.Inner(n.level, y, y))
	}
	return estimate
}

func (n *symnmf) State(s *model.State) {
	n.state(s)
	s.Panel("V", n.v)
	model.Shared(s, "coupling", &n.coupling)
}

func (n *symnmf) Resume() error {
	if err := n.problem.Resume(); err != nil {
		return err
	}
	n.multiply(n.u)
	return nil
}

// multiply sets product = M x and gram = x'x.
func (n *symnmf) multiply(x *collective.Panel) {
	dist.Mul(n.level, n.product, n.m, x)
	dist.Gram(n.level, n.gram, x)
}

// halfStep updates x, given the products of the other factor, and leaves those of x.
func (n *symnmf) halfStep(x, other *collective.Panel) {
	dense.AddToDiagonal(n.gram, n.coupling)
	n.halo.ShareWhile(x, func() {
		n.axis.Each(func(thread int, s collective.Span) {
			cross := n.product.At(s)
			n.level.Axpy(cross.Data, n.coupling, other.At(s).Data)
			n.solve(thread, x.At(s), cross)
		})
	})
	n.multiply(x)
}

func (n *symnmf) Step() (model.Progress, error) {
	n.halfStep(n.v, n.u)
	n.halfStep(n.u, n.v)
	objective, certificate := n.measure()
	p := model.Progress{Objective: objective, RelativeError: model.Known(math.Sqrt(2*objective) / n.norm)}
	p.Certificate = model.Known(certificate.GetValue())
	if n.env.Met(certificate.GetValue()) {
		p.Stop = model.Converged
	}
	return p, nil
}

// measure returns |M - U U'|^2/2, and how far U is from a stationary point of it.
func (n *symnmf) measure() (float64, *pb.Certificate) {
	var sums [3]float64
	n.axis.Sum(sums[:], func(_ int, s collective.Span, part []float64) {
		u, mu, half := n.u.At(s), n.product.At(s), n.gradient.At(s)
		floats.ScaleTo(half.Data, -1, mu.Data)
		n.level.MulAdd(half, u, n.gram)
		part[0], part[1], part[2] = n.level.Dot(u.Data, mu.Data), n.squares(mu), prox.ProjectedSquares(u.Data, half.Data)
	})
	projected, scale := math.Sqrt(sums[2]), math.Sqrt(sums[1])
	return max(0, n.norm*n.norm-2*sums[0]+n.squares(n.gram)) / 2, &pb.Certificate{
		Kind: pb.CertificateKind_CERTIFICATE_KIND_STATIONARITY, Value: ratio(projected, max(projected, scale)),
		Absolute: 2 * projected, Description: "the projected gradient's norm over 2 |M U|",
	}
}

func (n *symnmf) Finish(out *model.Output) error {
	_, out.Result.Certificate = n.measure()
	apart := n.axis.SumOne(func(_ int, s collective.Span) float64 {
		difference := floats.SubTo(n.gradient.At(s).Data, n.u.At(s).Data, n.v.At(s).Data)
		return n.level.Dot(difference, difference)
	})
	details := &pb.SymnmfDetails{Asymmetry: math.Sqrt(ratio(apart, max(apart, dist.Inner(n.level, n.u, n.u))))}
	if details.Asymmetry > asymmetryWarning {
		out.Warn("the two factors still differ by %.2g of their size; raise --max-iter or --coupling", details.Asymmetry)
	}
	labels := make([]int32, n.axis.Len())
	dist.EachRow(n.u, func(i int, row []float64) { labels[i] = int32(floats.MaxIdx(row)) })
	collective.Share(n.axis, labels, 1)
	details.Graph, details.Clustering = n.report(out, labels, n.rank)
	out.Result.Details = &pb.Result_Symnmf{Symnmf: details}
	return nil
}
