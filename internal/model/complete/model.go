// Package complete fills in a matrix from some of its entries, or from general
// linear measurements, by minimising the nuclear norm.
//
// A problem holds the observations, behind one interface for entries and for
// measurements. A method improves a matrix of low rank for it. The solver
// certifies what any method finds, and leads it along the hold-out path.
package complete

import (
	"cmp"

	"github.com/blockstep/blockstep/internal/data/schema"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const (
	methodRBR  = "rbr"
	methodFPC  = "fpc"
	methodFPCA = "fpca"
	methodAAL  = "aal"
	methodSDP  = "rbr-sdp"

	centerBoth    = pb.CompleteCenter_COMPLETE_CENTER_BOTH
	centerNone    = pb.CompleteCenter_COMPLETE_CENTER_NONE
	centerColumns = pb.CompleteCenter_COMPLETE_CENTER_COLUMNS
	centerAuto    = pb.CompleteCenter_COMPLETE_CENTER_AUTO
)

const (
	defaultHoldout = 0.1
	defaultMaxIter = 10_000
	// The default rank limit is the highest between these whose factors hold about factorNumbers.
	leastDefaultRank, mostDefaultRank = 32, 256
	factorNumbers                     = 1 << 25
	// mostSDPOrder bounds rows plus columns for rbr-sdp, which stores their square and solves in their cube.
	mostSDPOrder = 3000
	// mostAALMeasurements bounds the Gram matrix that every worker factors.
	mostAALMeasurements = 4096
	// Squares of squares of values between 1/extremeValue and extremeValue stay within float64.
	extremeValue = 1e60
)

// Model returns matrix completion.
func Model() model.Model { return family{} }

type family struct{}

func (family) Describe() model.Description {
	return model.Description{
		Name: "complete", Methods: []string{methodRBR, methodFPC, methodFPCA, methodAAL, methodSDP},
		OwnAlignment: true, Recommends: true, PredictsPairs: true,
		Version1: model.Renamed{
			"goal": "instance", "goal/Size": "norm_b", "goal/Top": "mu_max", "path/Misses": "setbacks",
			"watch": "schedule", "watch/Offered": "grown_rank", "watch/Best": "monitor/best",
			"watch/BestStep": "monitor/idle", "watch/Last/Misfit": "last/relative_error",
			"watch/Last/Lacking": "last/violations", "watch/Last/Careful": "last/accurate",
			"fpc/Streak": "momentum/age", "rbr/Streak": "momentum/age", "rbr/Overshoot": "relaxation",
		},
	}
}

// isExact reports whether a request states or implies the exact problem.
func isExact(req *pb.SubmitJobRequest) bool {
	p := req.GetComplete()
	return p.GetExact() || req.GetOptions().GetMethod() == methodAAL || p.GetShape() != nil && p.GetMu() == 0
}

func (family) Check(req *pb.SubmitJobRequest) error {
	p, method := req.GetComplete(), req.GetOptions().GetMethod()
	switch {
	case p.GetMu() > 0 && p.GetExact():
		return fault.Inputf("complete.mu", "--mu and --exact state different problems: give one of them")
	case p.GetMu() > 0 && method == methodAAL:
		return fault.Inputf("complete.mu",
			"aal solves the exact problem, which has no mu: leave out --mu, or use --method fpc")
	case p.GetHoldout() > 0 && (p.GetMu() > 0 || isExact(req)):
		return fault.Inputf("complete.holdout",
			"a hold-out only serves to choose mu, and this problem has none to choose: leave out --holdout")
	case p.GetShape() != nil && method != methodFPC && method != methodAAL:
		return fault.Inputf("options.method",
			"%s needs single entries, and --shape gives general measurements: use --method fpc or aal", method)
	case p.GetShape() != nil && cmp.Or(p.GetCenter(), centerNone) != centerNone:
		return fault.Inputf("complete.center", "general measurements have no row or column offsets: leave out --center")
	case p.GetShape() != nil && (p.GetScaleColumns() || hasBounds(p)):
		return fault.Inputf("complete.shape",
			"general measurements have no columns to scale or bound: leave out --scale-columns, --lower and --upper")
	case p.GetScaleColumns() && p.GetCenter() == centerBoth:
		return fault.Inputf("complete.scale_columns",
			"row offsets need all columns in one unit: with --scale-columns, use --center columns or none")
	}
	return nil
}

func (family) Plan(req *pb.SubmitJobRequest, data *pb.Dataset) (model.Plan, error) {
	p, method := req.GetComplete(), req.GetOptions().GetMethod()
	rows, cols, center, check := data.GetRows(), data.GetCols(), centerAuto, checkEntries
	if shape := p.GetShape(); shape != nil {
		rows, cols, center, check = shape.GetRows(), shape.GetCols(), centerNone, checkMeasurements
	}
	extreme := func(s *pb.Summary) error { return model.RefuseSize(s, extremeValue) }
	if err := cmp.Or(check(req, data), extreme(data.GetSummary()), extreme(data.GetTargetSummary())); err != nil {
		return model.Plan{}, err
	}
	order := int64(rows) + int64(cols)
	affordable := int32(min(max(factorNumbers/order/kernel.Lanes*kernel.Lanes, leastDefaultRank), mostDefaultRank))
	p.Exact, p.Center = isExact(req), cmp.Or(p.GetCenter(), center)
	p.MaxRank = min(cmp.Or(p.GetMaxRank(), affordable), rows, cols)
	switch {
	case p.GetExact():
		model.DefaultLimits(req, 1e-7, defaultMaxIter)
	case p.GetMu() > 0:
		model.DefaultLimits(req, 1e-6, defaultMaxIter)
	default:
		p.Holdout = cmp.Or(p.GetHoldout(), defaultHoldout)
		model.DefaultLimits(req, 1e-4, defaultMaxIter)
	}
	return estimate(method, p, data, int64(rows), int64(cols)), nil
}

func checkEntries(req *pb.SubmitJobRequest, data *pb.Dataset) error {
	summary, order := data.GetSummary(), int64(data.GetRows())+int64(data.GetCols())
	record := data.GetReading().GetSchema()
	const miscounted = " has %d bounds for %d columns: give one for all, or one for each"
	lower, upper, cols := len(req.GetComplete().GetLower()), len(req.GetComplete().GetUpper()), int(data.GetCols())
	switch {
	case lower > 1 && lower != cols:
		return fault.Inputf("complete.lower", "--lower"+miscounted, lower, cols)
	case upper > 1 && upper != cols:
		return fault.Inputf("complete.upper", "--upper"+miscounted, upper, cols)
	case len(data.GetTargets()) > 0:
		return fault.Inputf("complete.shape",
			"targets belong to general measurements: give --shape ROWSxCOLS, or leave out --y and --target")
	case resemblesTriplets(data) && summary.GetMissing() == 0:
		return fault.Inputf("input.read.triplets",
			"this table of %d columns has no holes, and looks like lines of row id, column id and value: add --triplets",
			data.GetCols())
	case schema.Find(record, schema.RowID) != nil && schema.Find(record, schema.Value) == nil:
		return fault.Inputf("input.read.target", "the pairs have no values, so every prediction would be 1: "+
			"name a column of values with --target, or rank clicks and purchases with `blockstep fit implicit`")
	case observedIn(data) == 0:
		return fault.Inputf("input", "no entry is observed, so there is nothing to complete the matrix from")
	case req.GetOptions().GetMethod() == methodSDP && order > mostSDPOrder:
		return fault.Inputf("options.method",
			"rbr-sdp is dense, and takes at most %d rows and columns together, not %d: use --method rbr",
			mostSDPOrder, order)
	}
	return model.RefuseSparseCategories(data)
}

// observedIn counts a matrix's observed entries.
func observedIn(data *pb.Dataset) int64 {
	return data.GetSummary().GetEntries() - data.GetSummary().GetMissing()
}

func resemblesTriplets(data *pb.Dataset) bool {
	return !data.GetSparse() && data.GetReading().GetLooksLikeTriplets()
}

func checkMeasurements(req *pb.SubmitJobRequest, data *pb.Dataset) error {
	shape := req.GetComplete().GetShape()
	switch cells := int64(shape.GetRows()) * int64(shape.GetCols()); {
	case cells != int64(data.GetCols()):
		return fault.Inputf("complete.shape", "--shape %dx%d has %d cells, but each measurement has %d columns",
			shape.GetRows(), shape.GetCols(), cells, data.GetCols())
	case len(data.GetTargets()) != 1 || len(data.GetTargets()[0].GetClasses()) > 0:
		return fault.Inputf("input.targets",
			"each measurement needs one number as its value: give them with --y FILE or --target COLUMN")
	case data.GetSummary().GetNonzeros() == 0:
		return fault.Inputf("input", "every measurement is zero, so none says anything of the matrix")
	case req.GetOptions().GetMethod() == methodAAL && data.GetRows() > mostAALMeasurements:
		return fault.Inputf("options.method",
			"aal takes at most %d general measurements, not %d: use --method fpc", mostAALMeasurements, data.GetRows())
	}
	const remedy = "leave that measurement out"
	return cmp.Or(model.RefuseMissing(data.GetSummary(), remedy), model.RefuseMissing(data.GetTargetSummary(), remedy))
}
