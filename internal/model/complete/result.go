package complete

import (
	"math"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/model/lowrank"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// The arrays of a result.
const (
	arrayL          = "L"
	arrayR          = "R"
	arrayRowOffsets = "row_offsets"
	arrayColOffsets = "col_offsets"
	arrayDual       = "dual"
	arraySeen       = "seen.bin"
)

func (s *solver) Finish(out *model.Output) error {
	x, v := s.solution(), s.watch.Last
	if s.path.Active {
		out.Warn("the search for mu was cut short at %.4g: this fit has not learnt from the held-out entries", s.Mu)
		s.endPath()
		s.data.residual(s.residual, x)
	}
	if !v.Careful || s.watch.LastStep != s.watch.Steps {
		v = s.certify(x, true)
	}
	details := &pb.CompleteDetails{
		Mu: s.Mu, SingularValues: x.Values, Observed: int64(s.env.Dataset.GetRows()), RelativeGap: v.Gap,
		MaxRankBinds: x.Rank() == s.maxRank && v.Lacking > 0, Holdout: s.path.proto(), Scale: s.scale,
	}
	s.writeFactors(out, x)
	if s.entries != nil {
		s.entries.describe(out, details)
	}
	details.Rmse = v.Misfit * s.Size / math.Sqrt(float64(details.GetObserved()))

	result := out.Result
	result.Objective, result.RelativeError = v.Objective, &v.Misfit
	result.Details = &pb.Result_Complete{Complete: details}
	result.Certificate = &pb.Certificate{
		Kind: pb.CertificateKind_CERTIFICATE_KIND_DUALITY_GAP, Description: "the duality gap over the objective",
		Value: v.Value, Absolute: v.Value * v.Objective, LowerBound: &v.LowerBound,
	}
	if s.exact {
		c := result.GetCertificate()
		c.Kind, c.Absolute = pb.CertificateKind_CERTIFICATE_KIND_RESIDUAL, v.Misfit*s.Size
		c.Description = "the larger of the relative residual and the squared relative duality gap"
		s.writeDual(out, v)
	}
	s.warn(out, details, v)
	return nil
}

func (s *solver) writeFactors(out *model.Output, x *lowrank.LowRank) {
	left, right := model.Array{Name: arrayL}, model.Array{Name: arrayR}
	if s.entries != nil {
		left.RowNames, right.RowNames = fit.RowNames, fit.ColNames
	}
	if x.Rank() == 0 { // Many formats cannot hold a matrix with no columns.
		x = s.newMatrix()
		x.L.Resize(1)
		x.R.Resize(1)
	}
	out.Panel(left, x.L)
	out.Panel(right, x.R)
}

// writeDual writes the y that gives the lower bound b'y.
func (s *solver) writeDual(out *model.Output, v verdict) {
	if y, _ := s.method.dual(); v.DualNorm > 0 {
		s.combine(s.residual, 1/v.DualNorm, y, 0, y)
	} else {
		clear(s.residual)
	}
	s.data.write(out, arrayDual, s.residual)
}

// describe adds what only single entries have: offsets, and the pattern of what was seen.
func (e *entries) describe(out *model.Output, details *pb.CompleteDetails) {
	details.Mean, details.Observed = e.mean, int64(count(e.rows.Shard))
	details.EmptyRows, details.EmptyCols = e.rows.empty(), e.cols.empty()
	var rowOffsets []float64
	for _, offset := range e.rows.ownOffsets() {
		rowOffsets = append(rowOffsets, offset-e.mean)
	}
	out.Rows(model.Array{Name: arrayRowOffsets, RowNames: fit.RowNames}, rowOffsets, e.rows.Axis.Len())
	out.Rows(model.Array{Name: arrayColOffsets, RowNames: fit.ColNames}, e.cols.ownOffsets(), e.cols.Axis.Len())
	out.File(arraySeen, encodeSeen(e.rows.Block, e.env.Group.Rank() == 0))
}

func (s *solver) warn(out *model.Output, details *pb.CompleteDetails, v verdict) {
	params, data := s.env.Request.GetComplete(), s.env.Dataset
	if rows, cols := details.GetEmptyRows(), details.GetEmptyCols(); rows+cols > 0 {
		out.Warn("nothing is observed in %d of the rows and %d of the columns; the offsets alone predict them", rows, cols)
	}
	if s.entries != nil && resemblesTriplets(data) {
		out.Warn("the table was read as a matrix with holes, but looks like lines of row id, column id and value; if it is, add --triplets")
	}
	if params.GetHoldout() > 0 && details.GetHoldout() == nil && s.Top > 0 {
		out.Warn("there are too few entries to choose mu on a hold-out, so it is %.4g by rule of thumb; give --mu or --exact", s.Mu)
	}
	if details.GetMaxRankBinds() {
		out.Warn("the rank limit of %d binds, so this is not the optimum; raise --max-rank for a closer fit", s.maxRank)
	}
	if v.Rank == 0 && params.GetMu() > 0 && s.Top > 0 && s.env.Met(v.Value) {
		out.Warn("X is zero, as for any mu above %.4g; lower --mu", v.DualNorm)
	}
	if s.env.Method() == methodFPCA && !s.env.Met(v.Value) {
		out.Warn("fpca has not converged: its sampled SVD leaves a duality gap of %.2g and a residual of %.2g; fpc and rbr close the gap", v.Gap, v.Misfit)
	}
}
