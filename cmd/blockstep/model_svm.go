package main

import (
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func init() {
	registerModel(modelCommand{
		Name:  "svm",
		Short: "Kernel support vector classifier, for any labels",
		Long: `Train a support vector classifier for each pair of classes, with LIBSVM's
objective and defaults; the pairs then vote. The kernels are

  rbf         exp(-gamma |x - z|^2)
  linear      x'z
  polynomial  (gamma x'z + coef0)^degree
  sigmoid     tanh(gamma x'z + coef0)

The labels, numbers or text, come from a LIBSVM file, --target or --y. Unless the
features are all of one size, add --scale. The result holds support_vectors,
dual_coef and intercept, and model.libsvm if LIBSVM's format can hold the fit.
Given lists for --cost and --gamma, it cross-validates every combination.`,
		Example: `blockstep generate rings --out rings.libsvm
blockstep fit svm rings.libsvm --cost 10 --cv 5 --out result
blockstep predict result rings.libsvm --decision --out labels.csv
blockstep fit svm rings.libsvm --cost 1,10 --gamma scale,2 --probability --out best
blockstep predict best rings.libsvm --probability --out chances.csv`,
		Bind: func(flags *pflag.FlagSet) modelHooks {
			p := &pb.Svm{}
			bindKernel(flags, p, "C, the price of a row inside the margin")
			parsedFlag(flags, "class-weight", "weights",
				"multiply the cost of some classes, as in spam=5,ham=1; or balanced, to offset their sizes",
				func(text string) error { return svmParseWeights(p, text) })
			flags.BoolVar(&p.Probability, "probability", false,
				"calibrate on held-out rows, so that predict --probability works")
			flags.BoolVar(&p.Categorical, "classes", false,
				"take each numeric label as a class, even if the labels look like a measurement")
			return modelHooks{Build: func(job *fitJob) error {
				job.Request.Model = &pb.SubmitJobRequest_Svm{Svm: p}
				return nil
			}}
		},
	})
}

// bindKernel binds the flags that svm and svr share. cost says what that one means.
func bindKernel(flags *pflag.FlagSet, p *pb.Svm, cost string) {
	enumFlag(flags, &p.Kernel, "kernel", "the kernel (default rbf)")
	kernel := flags.Lookup("kernel")
	kernel.Value = svmKernelValue{kernel.Value}
	parsedFlag(flags, "cost", "floats", cost+", or several to choose from (default 1)", func(text string) (err error) {
		p.Cost, p.Costs, err = svmParseList(strings.Split(text, ","))
		return err
	})
	parsedFlag(flags, "gamma", "floats", "the kernel's gamma, or several to choose from; "+
		"scale is 1 / (columns x the entries' variance) (default 1 / columns)", func(text string) (err error) {
		words := strings.Split(text, ",")
		isScale := func(word string) bool { return strings.EqualFold(strings.TrimSpace(word), "scale") }
		p.GammaScale = slices.ContainsFunc(words, isScale)
		p.Gamma, p.Gammas, err = svmParseList(slices.DeleteFunc(words, isScale))
		if err != nil {
			return errors.New("it takes a number, scale, or several with commas between")
		}
		return nil
	})
	optionalInt(flags, &p.Degree, "degree", "the polynomial's degree (default 3)")
	optionalFloat(flags, &p.Coef0, "coef0", "the constant of the polynomial and sigmoid kernels (default 0)")
	flags.BoolVar(&p.Scale, "scale", false, "give every column the same range, here and in predictions")
	flags.Int32Var(&p.Cv, "cv", 0, "cross-validate over this many `folds` (default none, or 5 where the fit needs them)")
	optionalInt(flags, &p.CacheMb, "cache-mb", "the MiB of kernel values that each worker may keep (default 256)")
}

func svmParseList(words []string) (one *float64, several []float64, err error) {
	several, ok := parseFloats(words)
	switch {
	case !ok:
		return nil, nil, errors.New("it takes a number, or several with commas between")
	case len(several) == 1:
		return &several[0], nil, nil
	}
	return nil, several, nil
}

// svmKernelValue also takes poly, which is scikit-learn's name for the polynomial kernel.
type svmKernelValue struct{ pflag.Value }

func (v svmKernelValue) Set(text string) error {
	if text == "poly" {
		text = "polynomial"
	}
	return v.Value.Set(text)
}

// svmWeight matches the first weight of a list. It ends at the first "=number,",
// so that labels such as "<=50K" and "Smith, J" need no quoting.
var svmWeight = regexp.MustCompile(`^(.+?)=\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*(?:,|$)`)

// svmParseWeights adds one --class-weight, which may be given several times.
func svmParseWeights(p *pb.Svm, text string) error {
	if text == "balanced" {
		p.Balanced = true
		return nil
	}
	for {
		match := svmWeight.FindStringSubmatch(text)
		if match == nil {
			return errors.New("it takes balanced, or LABEL=WEIGHT with commas between, such as 1=5,-1=1")
		}
		weight, err := strconv.ParseFloat(match[2], 64)
		if err != nil || weight <= 0 {
			return errors.New("each weight is a number above 0")
		}
		p.ClassWeights = append(p.ClassWeights, &pb.SvmClassWeight{Label: strings.TrimSpace(match[1]), Weight: weight})
		text = text[len(match[0]):]
		if text == "" {
			return nil
		}
	}
}
