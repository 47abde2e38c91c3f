package resultdir

import (
	"bytes"
	"context"
	"flag"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/raw"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

var update = flag.Bool("update", false, "rewrite the golden result")

const golden = "testdata/v1"

// sample has an array of every kind and shape.
func sample() *fit.Fit {
	f := &fit.Fit{Result: &pb.Result{
		FormatVersion: 1, JobId: "job", Model: "nmf", Method: "hals", Iterations: 2, Objective: 0.1,
		StopReason:  pb.StopReason_STOP_REASON_MAX_ITER,
		Certificate: &pb.Certificate{Kind: pb.CertificateKind_CERTIFICATE_KIND_STATIONARITY, Value: 0.5}, Kernel: "generic",
	}}
	add := func(array *pb.Array, kind pb.ArrayKind, data []byte, shape ...int32) {
		array.Kind, array.Shape, array.Bytes = kind, shape, int64(len(data))
		f.Result.Arrays, f.Data = append(f.Result.Arrays, array), append(f.Data, data)
	}
	dense := func(array *pb.Array, values []float64, shape ...int32) {
		add(array, pb.ArrayKind_ARRAY_KIND_DENSE, raw.Bytes(values), shape...)
	}
	dense(&pb.Array{Name: "H", ColNames: "names"}, []float64{1.0 / 3, 0, 1e-300, math.MaxFloat64, -2, 7}, 3, 2)
	dense(&pb.Array{Name: "labels", Integer: true, RowNames: "names"}, []float64{4, -1}, 2)
	dense(&pb.Array{Name: "cube", RowNames: "names", ColNames: "names"},
		[]float64{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12}, 2, 2, 3)
	dense(&pb.Array{Name: "none", RowNames: "names"}, nil, 2, 0)
	stored := &blocks.Block{Rows: 3, Cols: 4, Starts: []int{0, 2, 2, 2}, Indices: []int32{0, 2}, Values: []float64{0, 0.1}}
	add(&pb.Array{Name: "outliers"}, pb.ArrayKind_ARRAY_KIND_SPARSE, fit.EncodeSparse(stored), 3, 4)
	add(&pb.Array{Name: "empty"}, pb.ArrayKind_ARRAY_KIND_SPARSE, nil, 3, 4)
	add(&pb.Array{Name: "names"}, pb.ArrayKind_ARRAY_KIND_NAMES, []byte(`["=1+1","a,\n\"b"]`), 2)
	add(&pb.Array{Name: "model.txt"}, pb.ArrayKind_ARRAY_KIND_FILE, []byte("text\n"))
	return f
}

func save(t *testing.T, dir string, options Options) {
	t.Helper()
	if err := Save(t.Context(), dir, sample(), options); err != nil {
		t.Fatal(err)
	}
}

func mustHoldSample(t *testing.T, dir string) {
	t.Helper()
	got, err := Open(t.Context(), dir)
	if err != nil {
		t.Fatal(err)
	}
	if want := sample(); !proto.Equal(got.Result, want.Result) || !slices.EqualFunc(got.Data, want.Data, bytes.Equal) {
		t.Errorf("%s holds %v\n%v", dir, got.Result, got.Data)
	}
}

func list(t *testing.T, dir string) (names []string) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		t.Fatal(err)
	}
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names
}

func write(t *testing.T, path, content string) {
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestEveryFormatRoundTrips(t *testing.T) {
	parent := t.TempDir()
	dir := filepath.Join(parent, "result")
	for _, format := range Formats {
		save(t, dir, Options{Format: format, Force: true})
		mustHoldSample(t, dir)
		if got, want := list(t, dir), slices.Sorted(slices.Values(Files(sample().Result, format))); !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", format, got, want)
		}
	}
	if got := list(t, parent); len(got) != 1 {
		t.Errorf("left behind: %v", got)
	}
}

func TestGolden(t *testing.T) {
	if *update {
		save(t, golden, Options{Force: true})
		if err := os.Remove(filepath.Join(golden, ReportFile)); err != nil {
			t.Fatal(err)
		}
	}
	mustHoldSample(t, golden)
	dir := filepath.Join(t.TempDir(), "result")
	save(t, dir, Options{})
	for _, name := range list(t, golden) {
		got, _ := os.ReadFile(filepath.Join(dir, name))
		want, err := os.ReadFile(filepath.Join(golden, name))
		if err != nil || !bytes.Equal(got, want) {
			t.Errorf("%s has changed (%v):\n%s", name, err, got)
		}
		if name == ResultFile && !bytes.Contains(got, []byte(`"converged": false`)) {
			t.Error("a zero value is left out")
		}
	}
}

func TestForceReplacesOnlyAResult(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, dir := range []string{"result", "nested"} {
		save(t, dir, Options{})
	}
	write(t, "thesis/chapter.tex", "mine")
	write(t, "other/result.json", `{"model": "someone else's"}`)
	write(t, "nested/work/notes", "mine")
	write(t, "file", "mine")
	for _, dir := range []string{"thesis", "other", "nested", "file", "file/below", ".", ".."} {
		if err := Check(dir, true); !fault.IsInput(err) {
			t.Errorf("%s: %v", dir, err)
		}
	}
	if err := Check("result", false); !fault.IsInput(err) || !strings.Contains(err.Error(), "--force") {
		t.Errorf("got %v", err)
	}
	for _, dir := range []string{"result", "result/", "new/deep/result"} {
		if err := Check(dir, true); err != nil {
			t.Errorf("%s: %v", dir, err)
		}
	}
	// A name that is taken during the fit loses neither its content nor the fit.
	err := Save(t.Context(), "thesis", sample(), Options{Force: true})
	aside, _ := filepath.Glob("thesis-*")
	if len(aside) != 1 || err == nil || !strings.Contains(err.Error(), aside[0]) ||
		!slices.Equal(list(t, "thesis"), []string{"chapter.tex"}) {
		t.Fatalf("got %v and %v", err, aside)
	}
	mustHoldSample(t, aside[0])
}

func TestFailedSaveLeavesNothing(t *testing.T) {
	parent := t.TempDir()
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	if Save(cancelled, filepath.Join(parent, "result"), sample(), Options{}) == nil {
		t.Error("a cancelled save succeeded")
	}
	for _, name := range []string{"../escape", "/abs", "Result.json", "H.npy", ""} {
		f := sample()
		f.Array("model.txt").Name = name
		if Save(t.Context(), filepath.Join(parent, "result"), f, Options{}) == nil {
			t.Errorf("saved an array named %q", name)
		}
	}
	if got := list(t, parent); got != nil {
		t.Errorf("left behind: %v", got)
	}
}

func TestDamagedResultsAreRefused(t *testing.T) {
	for _, c := range []struct{ file, content, message string }{
		{ResultFile, `{"format_version": 99, "model": "nmf", "arrays": [{}]}`, "upgrade"},
		{ResultFile, `{"format_version": 1, "model": "nmf", "arrays": [{"name": "../x"}]}`, "damaged"},
		{ResultFile, `{"format_version": 1, "model": "nmf", "arrays": [{"name": "absent"}]}`, "lacks"},
		{ResultFile, `{"format_ver`, "damaged"},
		{"H.npy", "\x93NUMPY", "H.npy"},
		{"model.txt", "t", "model.txt"},
	} {
		dir := filepath.Join(t.TempDir(), "result")
		if err := os.CopyFS(dir, os.DirFS(golden)); err != nil {
			t.Fatal(err)
		}
		write(t, filepath.Join(dir, c.file), c.content)
		if _, err := Open(t.Context(), dir); !fault.IsInput(err) || !strings.Contains(err.Error(), c.message) {
			t.Errorf("%s as %q: %v", c.file, c.content, err)
		}
	}
}
