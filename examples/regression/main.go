// Regression finds the few columns that matter with a cross-validated lasso, on
// a cluster inside the process, and then predicts a new row.
//
//	go run ./examples/regression
package main

import (
	"context"
	"fmt"
	"log"
	"math/rand/v2"

	"gonum.org/v1/gonum/mat"

	"github.com/blockstep/blockstep/client"
	"github.com/blockstep/blockstep/local"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const rows, cols = 200, 50

func main() {
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) error {
	random := rand.New(rand.NewPCG(1, 2))
	x, y := mat.NewDense(rows, cols, nil), mat.NewVecDense(rows, nil)
	x.Apply(func(int, int, float64) float64 { return random.NormFloat64() }, x)
	for i := range rows {
		y.SetVec(i, 3*x.At(i, 4)-2*x.At(i, 17)+0.05*random.NormFloat64())
	}

	cluster, err := local.Start(ctx, local.Config{})
	if err != nil {
		return err
	}
	defer cluster.Close()
	request := &pb.SubmitJobRequest{Model: &pb.SubmitJobRequest_Lasso{Lasso: &pb.Lasso{}}}
	result, err := cluster.Fit(ctx, client.Matrix{X: x, Y: y}, request)
	if err != nil {
		return err
	}
	for _, effect := range result.GetLasso().GetFit().GetEffects()[:2] {
		fmt.Printf("column %d: %.1f\n", effect.GetColumn(), effect.GetCoef())
	}

	row := mat.NewDense(1, cols, nil)
	row.Set(0, 4, 1)
	row.Set(0, 17, 1)
	prediction, err := local.Predict(ctx, result, client.Matrix{X: row}, local.PredictOptions{})
	if err != nil {
		return err
	}
	fmt.Printf("prediction: %.1f\n", prediction.Values.At(0, 0))
	return nil
}
