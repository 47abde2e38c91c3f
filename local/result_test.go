package local_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/blockstep/blockstep/client"
	"github.com/blockstep/blockstep/coordinator"
	"github.com/blockstep/blockstep/internal/testutil/testcluster"
	"github.com/blockstep/blockstep/local"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func ExamplePredict() {
	ctx := context.Background()
	cluster, err := local.Start(ctx, local.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer cluster.Close()
	houses := client.File{
		Reader: strings.NewReader("area,rooms,price\n50,2,120\n70,2,160\n80,4,200\n100,3,230\n"),
		Read:   &pb.ReadOptions{Target: []string{"price"}},
	}
	request := &pb.SubmitJobRequest{Model: &pb.SubmitJobRequest_LeastSquares{LeastSquares: &pb.LeastSquares{}}}
	result, err := cluster.Fit(ctx, houses, request)
	if err != nil {
		log.Fatal(err)
	}

	parent, err := os.MkdirTemp("", "example")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(parent)
	dir := filepath.Join(parent, "result")
	if err := local.Save(ctx, dir, result, local.SaveOptions{}); err != nil {
		log.Fatal(err)
	}
	err = local.Save(ctx, dir, result, local.SaveOptions{})
	fmt.Println("a second save is refused:", errors.Is(err, client.ErrInvalid))

	saved, err := local.Open(ctx, dir)
	if err != nil {
		log.Fatal(err)
	}
	// Columns are matched by name, in any order.
	house := client.File{Reader: strings.NewReader("rooms,area\n3,60\n")}
	prediction, err := local.Predict(ctx, saved, house, local.PredictOptions{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("price: %.0f\n", prediction.Values.At(0, 0))
	// Output:
	// a second save is refused: true
	// price: 150
}

func TestABadConfigIsInvalidInput(t *testing.T) {
	_, err := local.Start(t.Context(), local.Config{Workers: 1000})
	refused, ok := errors.AsType[*client.Error](err)
	if !ok || !errors.Is(err, client.ErrInvalid) || refused.Field != "options.workers" {
		t.Errorf("got %v", err)
	}
}

func TestATemporaryClustersTokenGuardsItsOtherPortsToo(t *testing.T) {
	t.Parallel()
	peers := testcluster.FreeAddress(t)
	c, err := local.Start(t.Context(), local.Config{Coordinator: coordinator.Config{Token: "a token", PeerListen: peers}})
	testcluster.Check(t, err)
	defer c.Close()
	described, err := c.Cluster(t.Context())
	testcluster.Check(t, err)
	for _, address := range []string{peers, described.GetWorkers()[0].GetAddress(), c.EtcdURL()[len("https://"):]} {
		_, err := testcluster.Connect(t, address, client.WithPatience(0)).Cluster(t.Context())
		if !errors.Is(err, client.ErrUnavailable) {
			t.Errorf("%s answers a stranger with %v", address, err)
		}
	}
}
