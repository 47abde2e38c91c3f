package conformance_test

import (
	"testing"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/e2e/conformance"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	"github.com/blockstep/blockstep/internal/model/svm/svmtest"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func TestSvm(t *testing.T) {
	on := func(name string, rows, classes int32, p *pb.Svm) conformance.Case {
		problem := modeltest.Generate(t, &pb.Generator{Kind: "rings", Rows: rows, Rank: classes, Noise: new(0.4)})
		return conformance.Case{
			Name: name, Data: problem.Table, Request: &pb.SubmitJobRequest{Model: &pb.SubmitJobRequest_Svm{Svm: p}},
			Certificate: func(t *testing.T, f *fit.Fit) float64 { return svmtest.Verify(t, problem.Table, f) },
		}
	}
	conformance.Run(t,
		on("rbf", 900, 2, &pb.Svm{}),
		on("polynomial with three classes, scaled and cross-validated", 300, 3, &pb.Svm{
			Kernel: pb.SvmKernel_SVM_KERNEL_POLYNOMIAL, Degree: new(int32(2)), Cost: new(10.0), Scale: true, Cv: 2,
			ClassWeights: []*pb.SvmClassWeight{{Label: "2", Weight: 3}},
		}),
	)
}
