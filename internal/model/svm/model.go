// Package svm trains kernel support vector classifiers, one for each pair of
// classes, by sequential minimal optimisation (SMO) on batched working sets.
//
// With y = -1 or +1, the variables are the signed coefficients b = y alpha. The
// solver keeps the residuals v = y - K b, the negative gradient of the dual. Up is
// the set of variables that may rise, and Low of those that may fall. The violation
// is the largest v in Up minus the least in Low; at the optimum it is not positive.
//
// A step picks hundreds of the worst violators (workingset.go), solves for them
// on one worker (smo.go), and has every worker update the residuals of its
// rows from the kernel values of the variables that moved (residuals.go).
package svm

import (
	"cmp"
	"math"

	"github.com/blockstep/blockstep/internal/dist/cost"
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
	// largestKernel leaves room in a float64 for sums of kernel values.
	largestKernel = 1e290
	// largestCost, and its inverse, leave room for the square of a coefficient.
	largestCost = 1e100
)

// Model returns the support vector classifier.
func Model() model.Model { return family{} }

type family struct{}

func (family) Describe() model.Description {
	return model.Description{Name: "svm", Methods: []string{"smo"}, Classifies: true, Version1: version1}
}

func (family) Check(req *pb.SubmitJobRequest) error {
	p := req.GetSvm()
	switch kind := p.GetKernel(); {
	case p.Gamma != nil && kind == linear:
		return fault.Inputf("svm.gamma", "the linear kernel has no --gamma: leave it out, or choose another --kernel")
	case p.Degree != nil && kind != polynomial:
		return fault.Inputf("svm.degree",
			"only the polynomial kernel has a --degree: leave it out, or add --kernel polynomial")
	case p.Coef0 != nil && kind != polynomial && kind != sigmoid:
		return fault.Inputf("svm.coef0",
			"only the polynomial and sigmoid kernels have a --coef0: leave it out, or choose one with --kernel")
	case p.CacheMb != nil && kind == linear:
		return fault.Inputf("svm.cache_mb", "the linear kernel keeps no cache: leave out --cache-mb")
	case p.GetBalanced() && len(p.GetClassWeights()) > 0:
		return fault.Inputf("svm.class_weights", "give --class-weight either balanced or a list of weights, not both")
	}
	weights := []float64{1}
	for _, w := range p.GetClassWeights() {
		weights = append(weights, w.GetWeight())
	}
	for _, weight := range weights {
		if cost := weight * cmp.Or(p.GetCost(), 1); cost < 1/largestCost || cost > largestCost {
			return fault.Inputf("svm.cost", "a cost of %g is out of range: "+
				"keep --cost times each --class-weight between %g and %g", cost, 1/largestCost, largestCost)
		}
	}
	return model.RefuseFolds("svm.cv", p.GetCv())
}

func (family) Plan(req *pb.SubmitJobRequest, data *pb.Dataset) (model.Plan, error) {
	p := req.GetSvm()
	if err := checkData(p, data); err != nil {
		return model.Plan{}, err
	}
	model.DefaultLimits(req, defaultTol, defaultMaxIter)
	fillDefaults(p, data)
	if err := checkRange(p, data); err != nil {
		return model.Plan{}, err
	}
	return estimate(p, data), nil
}

func checkData(p *pb.Svm, data *pb.Dataset) error {
	labels := data.GetTargetSummary()
	switch targets := len(data.GetTargets()); {
	case targets == 0:
		return fault.Inputf("input",
			"svm needs a label for each row: name their column with --target, or their file with --y")
	case targets > 1:
		return fault.Inputf("input",
			"svm takes one column of labels, and this input has %d: name one with --target", targets)
	case labels.GetMissing() > 0:
		return fault.Inputf("input", "row %d has no label (%d in all): remove such rows, or label them",
			labels.GetFirstMissing().GetRow(), labels.GetMissing())
	case data.GetCols() == 0:
		return fault.Inputf("input", "the input has labels but no features: check --target and --drop")
	}
	missing := model.RefuseMissing(data.GetSummary(), model.FillOrDrop)
	return cmp.Or(model.RefuseEmptyFolds("svm.cv", p.GetCv(), data), missing)
}

func fillDefaults(p *pb.Svm, data *pb.Dataset) {
	p.Kernel, p.Cost = cmp.Or(p.GetKernel(), rbf), cmp.Or(p.Cost, new(1.0))
	kind := p.GetKernel()
	if kind != linear {
		p.Gamma = cmp.Or(p.Gamma, new(1/float64(data.GetCols())))
		p.CacheMb = cmp.Or(p.CacheMb, new(int32(defaultCacheMB)))
	}
	if kind == polynomial {
		p.Degree = cmp.Or(p.Degree, new(int32(defaultDegree)))
	}
	if kind == polynomial || kind == sigmoid {
		p.Coef0 = cmp.Or(p.Coef0, new(0.0))
	}
}

// checkRange refuses values at which the kernel could overflow.
func checkRange(p *pb.Svm, data *pb.Dataset) error {
	size, remedy := data.GetSummary().GetMaxAbs(), "add --scale"
	if p.GetScale() {
		size, remedy = scaledRange, "lower --gamma, --coef0 or --degree"
	}
	bound := size * size * float64(data.GetCols())
	if p.GetKernel() == polynomial {
		bound = max(bound, math.Pow(p.GetGamma()*bound+math.Abs(p.GetCoef0()), float64(p.GetDegree())))
	}
	if bound > largestKernel {
		return fault.Inputf("svm.scale", "with features as large as %.3g, this kernel can overflow: %s", size, remedy)
	}
	return nil
}

func estimate(p *pb.Svm, data *pb.Dataset) model.Plan {
	const (
		// Numeric labels are not counted until the workers have them, so their range stands in, up to this.
		guessedClasses = 32
		// A row is held a second time in tiles, where common columns store their zeros too.
		tileBytes = 32
		// The result gathers the support vectors, as numbers and as text. Half the rows is a usual share.
		resultBytes  = 24
		scratchBytes = 16 << 20
	)
	rows, nonzeros := int64(data.GetRows()), data.GetSummary().GetNonzeros()
	classes := int64(len(data.GetTargets()[0].GetClasses()))
	if classes == 0 {
		classes = int64(min(guessedClasses, data.GetTargetSummary().GetMaxAbs()+1))
	}
	classes = max(2, min(classes, rows, maxClasses))
	variables := rows * (classes - 1)
	if p.GetCv() > 0 {
		variables *= 2
	}
	perRow, working := float64(nonzeros)/float64(max(rows, 1)), float64(min(workingSize, rows))
	pairs := float64(pairsAtOnce(int(rows), int(classes)))
	cached := int64(min(float64(p.GetCacheMb())*(1<<20), 8*float64(rows)*float64(rows)))
	plan := model.Plan{
		SharedBytes: scratchBytes + (24+classes)*rows + resultBytes*nonzeros + cached,
		SplitBytes:  min(tileBytes*nonzeros, 8*rows*int64(data.GetCols())) + 16*variables + 128*rows,
		Work: cost.Work{
			Flops:         pairs * float64(2*rows/classes) * working / 2 * 2 * (perRow + functionWork),
			ExchangeBytes: pairs * working * (12*perRow + 64),
			Collectives:   5,
		},
	}
	// With several pairs, each of a worker's threads has a kernel matrix. Two is the usual number that grow.
	largest := min(maxWorkingSize, 2*rows/classes)
	plan.SharedBytes += 8 * largest * largest * min(2, int64(pairs))
	if p.GetKernel() == linear {
		plan.Flops = pairs * float64(2*rows/classes) * 2 * (perRow + functionWork)
	}
	if p.GetScale() {
		plan.SharedBytes += 80 * int64(data.GetCols())
	}
	return plan
}
