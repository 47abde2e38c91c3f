// Package svm trains support vector machines: a classifier for each pair of classes, or one regression.
//
// With y = -1 or +1, the variables are the signed coefficients b = y alpha. The
// solver keeps the residuals v = y - K b, the negative gradient of the dual. Up is
// the set of variables that may rise, and Low of those that may fall. The violation
// is the largest v in Up minus the least in Low; at the optimum it is not positive.
// A regression (svr.go) has the response for y, coefficients of either sign, and a price epsilon |b|.
//
// A step picks hundreds of the worst violators (workingset.go), solves for them on one worker by sequential minimal
// optimisation (smo.go), and has every worker update the residuals of its rows from the kernel values of the
// variables that moved (residuals.go). The linear kernel takes whole pairs instead (linear.go).
package svm

import (
	"cmp"
	"math"
	"slices"

	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/model"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const (
	linear     = pb.SvmKernel_SVM_KERNEL_LINEAR
	polynomial = pb.SvmKernel_SVM_KERNEL_POLYNOMIAL
	rbf        = pb.SvmKernel_SVM_KERNEL_RBF
	sigmoid    = pb.SvmKernel_SVM_KERNEL_SIGMOID
)

const (
	defaultTol     = 1e-3
	defaultMaxIter = 1_000_000
	defaultDegree  = 3
	defaultCacheMB = 256
	defaultFolds   = 5
	longestList    = 100
	// largestKernel leaves room in a float64 for sums of kernel values.
	largestKernel = 1e290
	// largestCost, and its inverse, leave room for the square of a coefficient.
	largestCost = 1e100
)

// The methods. The kernel decides between them.
const smoMethod, newtonMethod = "smo", "newton"

// Model returns the support vector classifier.
func Model() model.Model { return classifier{} }

type classifier struct{}

func (classifier) Describe() model.Description {
	return model.Description{
		Name: "svm", Methods: []string{smoMethod, newtonMethod}, Classifies: true, Probabilities: true, AnyWidth: true,
		Version1: version1,
	}
}

func (classifier) Check(req *pb.SubmitJobRequest) error {
	return check("svm", req.GetSvm(), req.GetOptions())
}

// check is Check for both models. name is the request's field.
func check(name string, p *pb.Svm, options *pb.Options) error {
	switch kind := p.GetKernel(); {
	case (p.Gamma != nil || len(p.GetGammas()) > 0 || p.GetGammaScale()) && kind == linear:
		return fault.Inputf(name+".gamma", "the linear kernel has no --gamma: leave it out, or choose another --kernel")
	case p.Degree != nil && kind != polynomial:
		return fault.Inputf(name+".degree",
			"only the polynomial kernel has a --degree: leave it out, or add --kernel polynomial")
	case p.Coef0 != nil && kind != polynomial && kind != sigmoid:
		return fault.Inputf(name+".coef0",
			"only the polynomial and sigmoid kernels have a --coef0: leave it out, or choose one with --kernel")
	case p.CacheMb != nil && kind == linear:
		return fault.Inputf(name+".cache_mb", "the linear kernel keeps no cache: leave out --cache-mb")
	case options.GetMethod() == newtonMethod && kind != linear:
		return fault.Inputf("options.method", "only the linear kernel has the method newton: leave out --method")
	case p.GetBalanced() && len(p.GetClassWeights()) > 0:
		return fault.Inputf("svm.class_weights", "give --class-weight either balanced or a list of weights, not both")
	case slices.ContainsFunc(p.GetGammas(), func(gamma float64) bool { return !(gamma > 0) || math.IsInf(gamma, 0) }):
		return fault.Inputf(name+".gamma", "each --gamma must be a finite number above 0, or scale")
	case p.GetWeighted() && len(listCandidates(p, unmeasured)) > 1:
		return fault.Inputf(name+".weighted", "the choice of a cost or a gamma does not heed the rows' weights: give one")
	case max(len(p.GetCosts()), len(p.GetGammas())) > longestList:
		return fault.Inputf(name+".cost", "give --cost and --gamma at most %d values each", longestList)
	}
	weights := []float64{1}
	for _, w := range p.GetClassWeights() {
		weights = append(weights, w.GetWeight())
	}
	for _, weight := range weights {
		for _, cost := range listed(p.Cost, p.GetCosts(), 1) {
			if cost := cost * weight; !(cost >= 1/largestCost && cost <= largestCost) {
				return fault.Inputf(name+".cost", "a cost of %g is out of range: "+
					"keep --cost, times any class's weight, between %g and %g", cost, 1/largestCost, largestCost)
			}
		}
	}
	return model.RefuseFolds(name+".cv", p.GetCv())
}

func (classifier) Plan(req *pb.SubmitJobRequest, data *pb.Dataset) (model.Plan, error) {
	if err := checkLabels(data, req.GetSvm().GetWeighted()); err != nil {
		return model.Plan{}, err
	}
	return plan("svm", req, req.GetSvm(), data, countClasses(data))
}

// plan is Plan for both models.
func plan(name string, req *pb.SubmitJobRequest, p *pb.Svm, data *pb.Dataset, classes int64) (model.Plan, error) {
	if data.GetCols() == 0 {
		return model.Plan{}, fault.Inputf("input", "the input has a target but no features: check --target and --drop")
	}
	if targets := data.GetTargets(); p.GetWeighted() && (len(targets) != 2 || len(targets[1].GetClasses()) > 0) {
		return model.Plan{}, fault.Inputf(name+".weighted",
			"a weighted fit takes two target columns, of which the second holds the weights, as numbers")
	}
	model.DefaultLimits(req, defaultTol, defaultMaxIter)
	fillDefaults(p, data)
	if p.GetKernel() == linear {
		req.Options.Method = newtonMethod
	}
	return estimate(p, data, classes), cmp.Or(
		model.RefuseEmptyFolds(name+".cv", p.GetCv(), data), model.RefuseMissing(data.GetSummary(), model.FillOrDrop),
		checkRange(p, slices.Max(listed(p.Gamma, p.GetGammas(), 0)), data))
}

func checkLabels(data *pb.Dataset, weighted bool) error {
	labels := data.GetTargetSummary()
	switch targets := len(data.GetTargets()); {
	case targets == 0:
		return fault.Inputf("input",
			"svm needs a label for each row: name their column with --target, or their file with --y")
	case targets > 1 && !weighted:
		return fault.Inputf("input",
			"svm takes one column of labels, and this input has %d: name one with --target", targets)
	case labels.GetMissing() > 0:
		return fault.Inputf("input", "row %d has no label (%d in all): remove such rows, or label them",
			labels.GetFirstMissing().GetRow(), labels.GetMissing())
	}
	return nil
}

func fillDefaults(p *pb.Svm, data *pb.Dataset) {
	p.Kernel = cmp.Or(p.GetKernel(), rbf)
	if len(p.GetCosts()) == 0 {
		p.Cost = cmp.Or(p.Cost, new(1.0))
	}
	kind := p.GetKernel()
	if kind != linear {
		if len(p.GetGammas()) == 0 && !p.GetGammaScale() {
			p.Gamma = cmp.Or(p.Gamma, new(1/float64(data.GetCols())))
		}
		p.CacheMb = cmp.Or(p.CacheMb, new(int32(defaultCacheMB)))
	}
	if p.GetProbability() || len(listCandidates(p, unmeasured)) > 1 {
		p.Cv = cmp.Or(p.GetCv(), max(2, min(defaultFolds, data.GetRows())))
	}
	if kind == polynomial {
		p.Degree = cmp.Or(p.Degree, new(int32(defaultDegree)))
	}
	if kind == polynomial || kind == sigmoid {
		p.Coef0 = cmp.Or(p.Coef0, new(0.0))
	}
}

// unmeasured stands for a gamma that only the workers can measure. No listed one is 0.
func unmeasured() float64 { return 0 }

// checkRange refuses values at which the kernel could overflow.
func checkRange(p *pb.Svm, gamma float64, data *pb.Dataset) error {
	size, remedy := data.GetSummary().GetMaxAbs(), "add --scale"
	if p.GetScale() {
		size, remedy = scaledRange, "lower --gamma, --coef0 or --degree"
	}
	bound := size * size * float64(data.GetCols())
	if p.GetKernel() == polynomial {
		bound = max(bound, math.Pow(gamma*bound+math.Abs(p.GetCoef0()), float64(p.GetDegree())))
	}
	if bound > largestKernel {
		return fault.Inputf("input", "with features as large as %.3g, this kernel can overflow: %s", size, remedy)
	}
	return nil
}
