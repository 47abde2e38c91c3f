package tile

import (
	"flag"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/matio"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

var fitDir = flag.String("fit", "", "for BenchmarkRectify, the result directory of 'fit relu-sym --graph'")

func readArray(b *testing.B, name string) *blocks.Block {
	file, err := os.Open(filepath.Join(*fitDir, name))
	if err != nil {
		b.Fatal(err)
	}
	defer file.Close()
	array, err := matio.ReadTable(b.Context(), matio.Input{Data: matio.Source{Name: name, R: file}})
	if err != nil {
		b.Fatal(err)
	}
	return array.Data
}

// BenchmarkRectify is a pass at a fit's graph and factor, on all cores. It reports the objective, to be checked.
func BenchmarkRectify(b *testing.B) {
	if *fitDir == "" {
		b.Skip("needs -fit")
	}
	level, err := kernel.Detect()
	if err != nil {
		b.Fatal(err)
	}
	g := collective.Alone(b.Context(), runtime.GOMAXPROCS(0))
	defer g.Close()
	graph, factor := readArray(b, "graph.mtx"), readArray(b, "U.npy")
	axis := StripAxis(g, graph.Rows)
	m, u, out := NewSymmetric(axis, level, graph, factor.Cols), axis.NewWholePanel(factor.Cols), axis.NewPanel(factor.Cols)
	for i := range factor.Rows {
		_, row := factor.Row(i)
		copy(u.Row(i), row)
	}
	var squares Squares
	for b.Loop() {
		squares = m.Rectify(out, u, u)
	}
	b.ReportMetric(1e12*squares.Residual/2, "objective*1e12") // a figure is printed without its fraction
}
