// Package lasso fits the lasso, the elastic net, least squares, and logistic and
// Poisson regression, with bounds, row weights, a path of penalties and cross-validation.
//
// Workers share the passes over the data: the sums that make a Gram matrix, and
// the scans that measure the certificate and find the coefficients that should
// move. The small sequential steps on that working set need no messages, because
// every worker takes the same ones.
package lasso

import (
	"cmp"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/plain"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const (
	defaultGap            = 1e-6
	defaultUnpenalisedGap = 1e-8
	// defaultPathGap is loose because the gap is linear in a fit's error and the objective quadratic.
	defaultPathGap = 1e-3
	// defaultNewtonPathGap is looser still, as a Newton step aims at this share of the penalty alone.
	defaultNewtonPathGap = 3e-3
	defaultFolds         = 5
	defaultPathLength    = 100
	// iterationsAlone limits a fit of one penalty. A path gets iterationsPerPoint
	// more for each warm-started fit, of which most need one or two.
	iterationsAlone, iterationsPerPoint = 1000, 50
	// largestValue keeps sums of squares far from overflow, and its inverse from underflow.
	largestValue = 1e100
)

// A family is one of the models, by its name.
type family string

// Model returns the lasso and the elastic net.
func Model() model.Model { return family("lasso") }

// LeastSquares returns least squares within bounds.
func LeastSquares() model.Model { return family("least-squares") }

// Logistic returns logistic regression, for two classes or many.
func Logistic() model.Model { return logistic }

// Poisson returns Poisson regression.
func Poisson() model.Model { return poisson }

const logistic, poisson family = "logistic", "poisson"

func (f family) Describe() model.Description {
	about := model.Description{Name: string(f), Methods: []string{"cd"}, Version1: version1}
	about.Classifies, about.Probabilities = f == logistic, f == logistic
	return about
}

// settings are the parameters of any of the models. Least squares is a lasso with a penalty of 0.
type settings struct {
	*pb.Lasso
	// message is the request's field that holds them.
	message string
	// glm is that field, if the loss is not the squared one. Lasso is then a copy.
	glm glmParameters
	// leastSquares is that field for least squares, which has options of its own.
	leastSquares *pb.LeastSquares
}

type glmParameters interface {
	proto.Message
	GetOffset() bool
}

func settingsOf(req *pb.SubmitJobRequest) settings {
	s := settings{Lasso: &pb.Lasso{}}
	switch m := req.GetModel().(type) {
	case *pb.SubmitJobRequest_Lasso:
		return settings{Lasso: cmp.Or(m.Lasso, s.Lasso), message: "lasso"}
	case *pb.SubmitJobRequest_Logistic:
		s.message, s.glm = string(logistic), m.Logistic
	case *pb.SubmitJobRequest_Poisson:
		s.message, s.glm = string(poisson), m.Poisson
	default:
		s.message, s.Lambda, s.leastSquares = "least_squares", new(0.0), req.GetLeastSquares()
		CopyParameters(s.Lasso, s.leastSquares)
		return s
	}
	CopyParameters(s.Lasso, s.glm)
	return s
}

// CopyParameters sets the fields that one of these models' messages shares with another.
func CopyParameters(to, from proto.Message) {
	message := to.ProtoReflect()
	from.ProtoReflect().Range(func(field protoreflect.FieldDescriptor, value protoreflect.Value) bool {
		if same := message.Descriptor().Fields().ByName(field.Name()); same != nil {
			message.Set(same, value)
		}
		return true
	})
}

func (s settings) refuse(field, format string, args ...any) error {
	return fault.Inputf(s.message+"."+field, format, args...)
}

func (s settings) onPath() bool { return s.Lambda == nil }

func (s settings) unpenalised() bool { return !s.onPath() && s.GetLambda() == 0 }

func (family) Check(req *pb.SubmitJobRequest) error {
	s := settingsOf(req)
	err := cmp.Or(model.RefusePenalty(s.message+".lambda", s.GetLambda()), model.RefuseFolds(s.message+".cv", s.GetCv()),
		s.checkClassWeights(), s.checkGiven())
	if err != nil {
		return err
	}
	switch {
	case !(s.GetL1Ratio() >= 0 && s.GetL1Ratio() <= 1):
		return s.refuse("l1_ratio", "--l1-ratio must be from 0 (ridge) to 1 (lasso), not %g", s.GetL1Ratio())
	case s.GetPathLength() < 0 || s.GetPathLength() == 1:
		return s.refuse("path_length",
			"a path needs at least 2 penalties: raise --path-length, or give one with --lambda")
	case s.LambdaMinRatio != nil && !(s.GetLambdaMinRatio() > 0 && s.GetLambdaMinRatio() < 1):
		return s.refuse("lambda_min_ratio", "--lambda-min-ratio must be between 0 and 1, not %g", s.GetLambdaMinRatio())
	case !(s.GetPathTol() >= 0):
		return s.refuse("path_tol", "--path-tol must be 0 or more, not %g", s.GetPathTol())
	case !s.onPath() && (s.GetPathLength() != 0 || s.LambdaMinRatio != nil || s.PathTol != nil || len(s.Lambdas) > 0):
		return s.refuse("lambda", "--path-length, --lambda-min-ratio and --path-tol shape a path, "+
			"and --lambda fits one penalty: leave out one or the other")
	case s.GetChoose() != pb.LassoChoice_LASSO_CHOICE_UNSPECIFIED && (!s.onPath() || s.Cv != nil && s.GetCv() == 0):
		return s.refuse("choose",
			"--choose picks a penalty by cross-validation: leave out --lambda and --cv 0, or leave out --choose")
	case s.GetWeighted() && s.GetWeightsDatasetId() != "":
		return s.refuse("weighted", "the weights are given both as a target and as a data set: give one")
	case s.GetBoundsDatasetId() != "" && len(s.Lower)+len(s.Upper) > 0:
		return s.refuse(boundsField, "the bounds are given both as lists and as a data set: give one")
	case s.leastSquares.GetLeastNorm() && (s.GetBoundsDatasetId() != "" || box{s.Lower, s.Upper}.bounded()):
		return s.refuse("least_norm", "the solution of least norm is found only without bounds: leave out one or the other")
	case len(s.Lower) > 1 && len(s.Upper) > 1 && len(s.Lower) != len(s.Upper):
		return s.refuse("lower", "--lower has %d bounds and --upper has %d: give each one bound, or one for every column",
			len(s.Lower), len(s.Upper))
	}
	return s.checkBox(box{s.Lower, s.Upper})
}

func (family) Plan(req *pb.SubmitJobRequest, data *pb.Dataset) (model.Plan, error) {
	if err := settingsOf(req).checkData(data); err != nil {
		return model.Plan{}, err
	}
	if p := req.GetLeastSquares(); p != nil {
		p.Intercept = cmp.Or(p.Intercept, new(true))
	}
	s := settingsOf(req)
	s.fillDefaults(data)
	tol, iterations := defaultGap, int32(iterationsAlone)
	if s.unpenalised() {
		tol = defaultUnpenalisedGap
	}
	if s.onPath() {
		pathGap := defaultPathGap
		if s.glm != nil {
			pathGap = defaultNewtonPathGap
		}
		s.PathTol = cmp.Or(s.PathTol, req.GetOptions().Tol, &pathGap)
		iterations += iterationsPerPoint * s.GetPathLength() * (1 + s.GetCv())
	} else {
		iterations *= 1 + s.GetCv()
	}
	model.DefaultLimits(req, tol, iterations)

	var plan model.Plan
	switch {
	case s.glm != nil:
		CopyParameters(s.glm, s.Lasso)
		plan = likelihoodPlan(s, data)
	case s.isTall(data):
		plan = tallPlan(s, data)
	default:
		plan = widePlan(s, data)
	}
	plan.SharedBytes += factorBytes(s, data, s.mostPredictors(data))
	for _, id := range []string{s.GetWeightsDatasetId(), s.GetBoundsDatasetId()} {
		if id != "" {
			plan.Extras = append(plan.Extras, id)
		}
	}
	return plan, nil
}

func (s settings) fillDefaults(data *pb.Dataset) {
	s.L1Ratio = cmp.Or(s.L1Ratio, new(1.0))
	s.Intercept = cmp.Or(s.Intercept, new(true))
	s.Standardize = cmp.Or(s.Standardize, new(true))
	if !s.onPath() || data.GetRows() < 2 {
		s.Cv = cmp.Or(s.Cv, new(int32(0)))
	}
	s.Cv = cmp.Or(s.Cv, new(min(defaultFolds, data.GetRows())))
	if !s.onPath() {
		return
	}
	s.PathLength = cmp.Or(s.PathLength, int32(len(s.Lambdas)), defaultPathLength)
	// Otherwise the solver finds how far the ridge term must fall. Wide ridge regression is near its limit early.
	if len(s.Lambdas) == 0 && (s.GetL1Ratio() == 1 || s.GetL1Ratio() == 0 && data.GetRows() <= data.GetCols()) {
		s.LambdaMinRatio = cmp.Or(s.LambdaMinRatio, new(s.defaultMinRatio(data)))
	}
	if s.GetCv() > 0 {
		s.Choose = cmp.Or(s.Choose, pb.LassoChoice_LASSO_CHOICE_BEST)
	}
}

func (s settings) defaultMinRatio(data *pb.Dataset) float64 {
	switch {
	case data.GetRows() > data.GetCols():
		return 1e-4
	case s.glm != nil:
		return 1e-2
	default:
		return 1e-3
	}
}

func (s settings) checkData(data *pb.Dataset) error {
	if err := s.checkTargets(data); err != nil {
		return err
	}
	const miscounted = " has %d bounds for %d columns: give one for all, or one for each"
	cols := int(data.GetCols())
	switch {
	case cols == 0:
		return fault.Inputf("input", "the input has no columns besides the response: give at least one predictor")
	case len(s.Lower) > 1 && len(s.Lower) != cols:
		return s.refuse("lower", "--lower"+miscounted, len(s.Lower), cols)
	case len(s.Upper) > 1 && len(s.Upper) != cols:
		return s.refuse("upper", "--upper"+miscounted, len(s.Upper), cols)
	}
	return cmp.Or(
		model.RefuseEmptyFolds(s.message+".cv", s.GetCv(), data),
		model.RefuseSize(data.GetSummary(), largestValue),
		model.RefuseSize(data.GetTargetSummary(), largestValue),
		model.RefuseMissing(data.GetSummary(), model.FillOrDrop),
	)
}

func (s settings) checkTargets(data *pb.Dataset) error {
	if s.glm != nil {
		return s.checkLikelihoodTargets(data)
	}
	switch targets := data.GetTargets(); {
	case len(targets) == 0:
	case s.GetGivenFolds():
		if roles := append(s.targetRoles(), "the folds"); len(targets) != len(roles) {
			return s.refuse("given_folds", "the input has %s, and this fit takes %s",
				plain.Count(len(targets), "target column"), plain.List(roles, len(roles)))
		}
	case s.GetWeighted() && len(targets) != 2:
		return s.refuse("weighted",
			"a weighted fit takes two target columns, the response and then the weights, and the input has %d",
			len(targets))
	case !s.GetWeighted() && len(targets) > 1:
		return fault.Inputf("input", "the input has %d responses and this model fits one: name one with --target",
			len(targets))
	}
	return model.RefuseResponses(data)
}
