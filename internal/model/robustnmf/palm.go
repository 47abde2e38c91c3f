package robustnmf

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/dist/tile"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/dense"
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
	// certifyEvery spaces the iterations that revise the threshold and measure the
	// certificate, which takes a third pass.
	certifyEvery = 5
	// dampedIterations take steps as short as plain PALM's. Until the main component
	// is fitted and the threshold has come down, long ones let the others fit outliers.
	dampedIterations = 10
)

// palm is proximal alternating linearised minimisation (Bolte, Sabach and
// Teboulle 2014) preconditioned by the Gram matrices, with momentum. Momentum that
// would raise the loss is restarted, and the threshold only falls, so the
// objective never rises. An iteration takes two passes.
//
// Between steps, both factors are shared and w.gradient is at the current point.
type palm struct {
	env       *model.Env
	w, h      *side
	sample    *sample
	estimated bool
	palmState
}

type palmState struct {
	Threshold float64 `cbor:"threshold"`
	Loss      float64 `cbor:"loss"`
	// Clipped is |clip(A)|, which the certificate is relative to.
	Clipped    float64        `cbor:"clipped"`
	Momentum   model.Momentum `cbor:"momentum"`
	Iterations int            `cbor:"iterations"`
}

func newPALM(env *model.Env) *palm {
	g, params := env.Group, env.Request.GetRobustNmf()
	rank := int(params.GetRank())
	rowAxis, colAxis := g.EvenAxis(env.Rows.Axis.Len()), g.EvenAxis(env.Cols.Axis.Len())
	rows := tile.Move(env.Rows, rowAxis)
	return &palm{
		env: env, estimated: params.Huber == nil, sample: newSample(env, rows, rank),
		w: newSide(env.Kernel, rowAxis, rows, rank),
		h: newSide(env.Kernel, colAxis, tile.Move(env.Cols, colAxis), rank),
	}
}

func (p *palm) Start() error {
	// Uniform entries up to this make the mean of W H the data's typical size.
	scale := 2 * math.Sqrt(p.sample.typical/float64(p.w.x.Cols()))
	p.env.Draw(p.w.x, wStream, scale, (*rand.Rand).Float64)
	p.env.Draw(p.h.x, hStream, scale, (*rand.Rand).Float64)
	p.share()
	if p.estimated {
		p.setThreshold(p.sample.threshold(p.w.x, p.h.x))
	} else {
		p.setThreshold(p.env.Request.GetRobustNmf().GetHuber())
	}
	return nil
}

func (p *palm) share() {
	p.w.share()
	p.h.share()
}

func (p *palm) setThreshold(threshold float64) {
	p.Threshold, p.Clipped = threshold, math.Sqrt(p.w.data.Clipped(threshold))
	p.Loss = p.pass(p.w, p.h)
}

func (p *palm) State(s *model.State) {
	model.Shared(s, "palm", &p.palmState)
	s.Panel("W", p.w.x)
	s.Panel("H", p.h.x)
	s.Panel("W.stepped", p.w.previous)
	s.Panel("H.stepped", p.h.previous)
}

func (p *palm) Resume() error {
	p.share()
	p.pass(p.w, p.h)
	return nil
}

// pass returns the loss, and sets the gradient of one side.
func (p *palm) pass(s, other *side) float64 {
	return s.data.Huber(s.gradient, s.x, other.x, p.Threshold)
}

func (p *palm) Step() (model.Progress, error) {
	p.descend(p.w, p.h)
	p.w.share()
	halfway := p.pass(p.h, p.w)
	p.descend(p.h, p.w)

	weight := p.Momentum.Weight()
	p.Momentum.Advance()
	loss := p.move(func(x, previous kernel.Mat) { p.env.Kernel.Extrapolate(x, x, previous, weight) })
	if weight > 0 && loss > min(halfway, p.Loss) {
		loss = p.move(func(x, previous kernel.Mat) { copy(x.Data, previous.Data) })
		p.Momentum.Restart()
	}
	p.Loss = loss
	p.Iterations++
	if p.Iterations%certifyEvery != 0 {
		return model.Progress{Objective: p.Loss}, nil
	}
	lowered := p.lowerThreshold()
	certificate, err := p.certificate()
	progress := model.Progress{Objective: p.Loss, Certificate: model.Known(certificate.GetValue())}
	if !lowered && p.env.Met(certificate.GetValue()) {
		progress.Stop = model.Converged
	}
	return progress, err
}

// descend steps one side, whose gradient is current.
func (p *palm) descend(s, other *side) {
	preconditioner := other.gram
	if p.Iterations < dampedIterations {
		preconditioner.Data = slices.Clone(other.gram.Data)
		dense.AddToDiagonal(preconditioner, dense.Trace(other.gram))
	}
	s.axis.Each(func(_ int, span collective.Span) { s.descend(span, preconditioner, sweeps) })
}

// move changes both factors and returns the loss there.
func (p *palm) move(change func(x, previous kernel.Mat)) float64 {
	for _, s := range []*side{p.w, p.h} {
		s.axis.Each(func(_ int, span collective.Span) { change(s.x.At(span), s.previous.At(span)) })
	}
	p.share()
	return p.pass(p.w, p.h)
}

// lowerThreshold lowers an estimated threshold that the residuals have left well behind.
func (p *palm) lowerThreshold() (lowered bool) {
	if !p.estimated {
		return false
	}
	next := p.sample.threshold(p.w.x, p.h.x)
	if next >= worthLowering*p.Threshold {
		return false
	}
	p.setThreshold(next)
	return true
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

	passing := p.countBeyond(p.Threshold)
	listed := cutoff(p.Threshold, passing, mostOutliers(p.env.Dataset), p.countBeyond)
	if listed > p.Threshold {
		out.Warn("%d residuals pass the threshold, which is more than the data has entries, "+
			"so the array outliers lists only those beyond %.3g; raise --huber", passing, listed)
	}
	details := &pb.RobustNmfDetails{
		Huber: p.Threshold, HuberEstimated: p.estimated, ResidualScale: p.sample.scale(p.w.x, p.h.x),
		Outliers: passing, GrossOutliers: p.countBeyond(grossFrom * p.Threshold),
	}
	out.Result.Details = &pb.Result_RobustNmf{RobustNmf: details}
	out.Panel(model.Array{Name: "W", RowNames: fit.RowNames}, p.w.x)
	out.Transposed(model.Array{Name: "H", ColNames: fit.ColNames}, p.h.x)
	outliers := model.Array{Name: "outliers", RowNames: fit.RowNames, ColNames: fit.ColNames}
	out.Sparse(outliers, p.outliers(listed), p.w.axis.Len())
	if summary := p.env.Dataset.GetSummary(); 2*summary.GetNegative() > summary.GetNonzeros() {
		out.Warn("most nonzero entries are negative, and nonnegative factors cannot fit those; shift or negate the data")
	}
	return nil
}
