package modeltest

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/generate"
	"github.com/blockstep/blockstep/internal/data/matio"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/fault"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// Generate makes a synthetic problem.
func Generate(tb testing.TB, spec *pb.Generator) *generate.Problem {
	tb.Helper()
	problem, err := generate.Make(spec)
	if err != nil {
		tb.Fatal(err)
	}
	return problem
}

// Read reads a file, with the named columns as its targets.
func Read(tb testing.TB, path string, targets ...string) *table.Table {
	tb.Helper()
	file, err := os.Open(path)
	if err != nil {
		tb.Fatal(err)
	}
	defer file.Close()
	data, err := matio.ReadTable(tb.Context(), matio.Input{
		Data: matio.Source{Name: path, R: file}, Options: &pb.ReadOptions{Target: targets},
	})
	if err != nil {
		tb.Fatal(err)
	}
	return data
}

// Array returns a dense or sparse array of a result, densely.
func Array(tb testing.TB, f *fit.Fit, name string) *blocks.Block {
	tb.Helper()
	read := f.Dense
	if f.Array(name).GetKind() == pb.ArrayKind_ARRAY_KIND_SPARSE {
		read = f.Sparse
	}
	b, err := read(name)
	if err != nil {
		tb.Fatal(err)
	}
	return b.Dense()
}

// Warned reports whether one of a result's warnings has the words.
func Warned(f *fit.Fit, words string) bool { return mentions(f.Result.GetWarnings(), words) }

// MustWarn demands a warning with the words.
func MustWarn(tb testing.TB, warnings []string, words string) {
	tb.Helper()
	if !mentions(warnings, words) {
		tb.Errorf("no warning says %q: %q", words, warnings)
	}
}

func mentions(messages []string, words string) bool {
	return slices.ContainsFunc(messages, func(message string) bool { return strings.Contains(message, words) })
}

// MustRefuse demands an error that blames the input, with the words.
func MustRefuse(tb testing.TB, err error, words string) {
	tb.Helper()
	if !fault.IsInput(err) || !strings.Contains(err.Error(), words) {
		tb.Errorf("got %v, want a refusal that says %q", err, words)
	}
}

// MustBeRefused is MustRefuse for the outcome of a job.
func (j Job) MustBeRefused(tb testing.TB, words string) {
	tb.Helper()
	_, err := j.Run(tb.Context(), Epoch{Workers: 2, Threads: 1})
	MustRefuse(tb, err, words)
}
