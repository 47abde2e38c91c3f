package robustnmf

import (
	"errors"
	"math"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/dist/tile"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// The streams of random numbers.
const (
	wStream = iota
	hStream
	sampleStream
)

const (
	// reviewEvery spaces the iterations that revise the threshold and measure the
	// certificate, which takes a third pass.
	reviewEvery = 5
	// dampedIterations take steps as short as plain PALM's. Until the main component
	// is fitted and the threshold has come down, long ones let the others settle on outliers.
	dampedIterations = 10
)

// palm is proximal alternating linearised minimisation (Bolte, Sabach and
// Teboulle 2014) in the metric of the Gram matrices, with inertia. Inertia that
// would raise the loss is dropped, and the threshold only falls, so the
// objective never rises. An iteration takes two passes.
//
// Between steps, both factors are published and w.gradient is at the current point.
type palm struct {
	env       *model.Env
	w, h      *side
	sample    *sample
	estimated bool
	metric    kernel.Mat
	palmState
}

type palmState struct {
	Threshold float64 `cbor:"threshold"`
	Loss      float64 `cbor:"loss"`
	// Clipped is |clip(A)|, which the certificate is relative to.
	Clipped float64 `cbor:"clipped"`
	// Run counts the steps since inertia was last dropped.
	Run        int `cbor:"run"`
	Iterations int `cbor:"iterations"`
}

func newPALM(env *model.Env) *palm {
	g, params := env.Group, env.Request.GetRobustNmf()
	rank := int(params.GetRank())
	rowAxis, colAxis := g.EvenAxis(env.Rows.Axis.Len()), g.EvenAxis(env.Cols.Axis.Len())
	rows := tile.Move(env.Rows, rowAxis)
	return &palm{
		env: env, estimated: params.Huber == nil, sample: newSample(env, rows, rank), metric: kernel.NewMat(rank, rank),
		w: newSide(env.Kernel, rowAxis, rows, rank), h: newSide(env.Kernel, colAxis, tile.Move(env.Cols, colAxis), rank),
	}
}

func (p *palm) Start() error {
	// Uniform entries up to this make the mean of W H the data's typical size.
	scale := 2 * math.Sqrt(p.sample.typical/float64(p.w.x.Cols()))
	p.draw(p.w, wStream, scale)
	p.draw(p.h, hStream, scale)
	if p.estimated {
		p.setThreshold(p.sample.threshold(p.w.x, p.h.x))
	} else {
		p.setThreshold(p.env.Request.GetRobustNmf().GetHuber())
	}
	return nil
}

func (p *palm) draw(s *side, stream uint64, scale float64) {
	s.axis.Each(func(_ int, span collective.Span) {
		for i := span.Lo; i < span.Hi; i++ {
			random, row := p.env.Rand(stream, i), s.x.Row(i)
			for k := range row {
				row[k] = scale * random.Float64()
			}
		}
	})
	s.publish()
}

func (p *palm) setThreshold(threshold float64) {
	p.Threshold, p.Clipped = threshold, math.Sqrt(p.w.data.Clipped(threshold))
	p.Loss = p.pass(p.w, p.h)
}

func (p *palm) State(s *model.State) {
	model.Shared(s, "palm", &p.palmState)
	s.Panel("W", p.w.x)
	s.Panel("H", p.h.x)
	s.Panel("W.stepped", p.w.stepped)
	s.Panel("H.stepped", p.h.stepped)
}

func (p *palm) Resume() error {
	p.w.publish()
	p.h.publish()
	p.pass(p.w, p.h)
	return nil
}

// pass returns the loss, and sets the gradient of one side.
func (p *palm) pass(s, other *side) float64 {
	return s.data.Huber(s.gradient, s.x, other.x, p.Threshold)
}

func (p *palm) Step() (model.Progress, error) {
	p.descend(p.w, p.h)
	p.w.publish()
	halfway := p.pass(p.h, p.w)
	p.descend(p.h, p.w)

	weight := inertia(p.Run)
	loss := p.settle(func(x, stepped []float64) { carry(x, stepped, weight) })
	if p.Run++; weight > 0 && loss > min(halfway, p.Loss) {
		loss, p.Run = p.settle(func(x, stepped []float64) { copy(x, stepped) }), 0
	}
	p.Loss = loss
	if p.Iterations++; p.Iterations%reviewEvery != 0 {
		return model.Progress{Objective: p.Loss}, nil
	}
	return p.review()
}

// descend steps one side, whose gradient is current.
func (p *palm) descend(s, other *side) {
	copy(p.metric.Data, other.gram.Data)
	if p.Iterations < dampedIterations {
		trace := 0.0
		for k := range p.metric.Rows {
			trace += p.metric.Row(k)[k]
		}
		for k := range p.metric.Rows {
			p.metric.Row(k)[k] += trace
		}
	}
	s.axis.Each(func(_ int, span collective.Span) { s.descend(span, p.metric, sweeps) })
}

// settle changes both factors and returns the loss there.
func (p *palm) settle(change func(x, stepped []float64)) float64 {
	for _, s := range []*side{p.w, p.h} {
		s.axis.Each(func(_ int, span collective.Span) { change(s.x.At(span).Data, s.stepped.At(span).Data) })
		s.publish()
	}
	return p.pass(p.w, p.h)
}

// review lowers an estimated threshold that the residuals have left well behind, and measures the certificate.
func (p *palm) review() (model.Progress, error) {
	settled := true
	if p.estimated {
		if next := p.sample.threshold(p.w.x, p.h.x); next < worthLowering*p.Threshold {
			p.setThreshold(next)
			settled = false
		}
	}
	certificate, err := p.certificate()
	progress := model.Progress{Objective: p.Loss, Certificate: model.Known(certificate.GetValue())}
	if settled && p.env.Met(certificate.GetValue()) {
		progress.Stop = model.Converged
	}
	return progress, err
}

// certificate is PALM's stopping rule with the least of the subgradients at
// this point, which needs nothing but W and H.
func (p *palm) certificate() (*pb.Certificate, error) {
	p.pass(p.h, p.w)
	inW, errW := p.w.stationarity(p.h)
	inH, errH := p.h.stationarity(p.w)
	size := math.Sqrt(inW + inH)
	return &pb.Certificate{
		Kind: pb.CertificateKind_CERTIFICATE_KIND_STATIONARITY, Value: size / p.Clipped, Absolute: size,
		Description: "the least subgradient's norm, scaled by PALM's step sizes, over |clip(A, -huber, huber)|",
	}, errors.Join(errW, errH)
}

func (p *palm) Finish(out *model.Output) (err error) {
	if out.Result.Certificate, err = p.certificate(); err != nil {
		return err
	}
	// With no threshold the loss is half the sum of squares.
	squares := 2 * p.w.data.Huber(p.w.gradient, p.w.x, p.h.x, math.MaxFloat64)
	out.Result.RelativeError = new(math.Sqrt(squares / p.w.data.Clipped(math.MaxFloat64)))

	found := p.census()
	cutoff := found.cutoff(p.Threshold, mostOutliers(p.env.Dataset))
	if cutoff > p.Threshold {
		out.Warn("%d residuals pass the threshold, which is more than the data has entries, so the array outliers lists only those beyond %.3g; raise --huber", found.total(), cutoff)
	}
	details := &pb.RobustNmfDetails{
		Huber: p.Threshold, HuberEstimated: p.estimated, ResidualScale: p.sample.scale(p.w.x, p.h.x),
		Outliers: found.total(), GrossOutliers: found.gross,
	}
	out.Result.Details = &pb.Result_RobustNmf{RobustNmf: details}
	out.Panel(model.Array{Name: "W", RowNames: fit.RowNames}, p.w.x)
	out.Transposed(model.Array{Name: "H", ColNames: fit.ColNames}, p.h.x)
	out.Sparse(model.Array{Name: "outliers", RowNames: fit.RowNames, ColNames: fit.ColNames}, p.outliers(cutoff), p.w.axis.Len())
	if summary := p.env.Dataset.GetSummary(); 2*summary.GetNegative() > summary.GetNonzeros() {
		out.Warn("most nonzero entries are negative, and nonnegative factors cannot fit those; shift or negate the data")
	}
	return nil
}
