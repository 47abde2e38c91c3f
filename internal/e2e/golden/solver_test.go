package golden

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"flag"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protojson"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/matio"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/model/catalog"
	"github.com/blockstep/blockstep/internal/model/modeltest"
	"github.com/blockstep/blockstep/internal/storage/pack"
	"github.com/blockstep/blockstep/internal/storage/pack/packtest"
	"github.com/blockstep/blockstep/internal/testutil/realdata"
	"github.com/blockstep/blockstep/internal/testutil/testcluster"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

var sameBits = flag.Bool("bits", false, "demand the recorded bits, to check a change that should alter none")

// A solve is a request with what one build made of it.
type solve struct {
	Name string
	// File and Targets lie in the folder of real data. Without them the request names a generator.
	File    string `json:",omitempty"`
	Targets string `json:",omitempty"`
	// Request is as a user gives it, and Planned as the job's record holds it.
	Request json.RawMessage
	Planned json.RawMessage `json:",omitempty"`
	// Checkpoints lists the iterations after which the state was stored.
	Checkpoints []int `json:",omitempty"`
	Outcome     outcome
}

type outcome struct {
	Iterations             int
	Objective, Certificate float64
	Converged              bool
	// Digest is that of the arrays at the level Kernel.
	Kernel, Digest string
}

func outcomeOf(f *fit.Fit) outcome {
	r := f.Result
	return outcome{
		Iterations: int(r.GetIterations()), Objective: r.GetObjective(), Certificate: r.GetCertificate().GetValue(),
		Converged: r.GetConverged(), Kernel: r.GetKernel(),
		Digest: fmt.Sprintf("%.8x", sha256.Sum256(bytes.Join(f.Data, nil))),
	}
}

func readSolves(t *testing.T, path string) (solves []solve) {
	data, err := os.ReadFile(path)
	testcluster.Check(t, err)
	for line := range bytes.Lines(data) {
		var s solve
		testcluster.Check(t, json.Unmarshal(line, &s))
		solves = append(solves, s)
	}
	return solves
}

func (s solve) job(t *testing.T, request json.RawMessage) modeltest.Job {
	req := &pb.SubmitJobRequest{}
	testcluster.Check(t, protojson.Unmarshal(request, req))
	m, err := catalog.For(req)
	testcluster.Check(t, err)
	return modeltest.Job{Model: m, Request: req, Data: s.data(t, req.GetInput())}
}

func (s solve) data(t *testing.T, input *pb.Input) *table.Table {
	if s.File == "" {
		return modeltest.Generate(t, input.GetGenerator()).Table
	}
	open := func(name string) *matio.Source {
		file, err := os.Open(realdata.Path(t, name))
		testcluster.Check(t, err)
		t.Cleanup(func() { _ = file.Close() })
		return &matio.Source{Name: name, R: file}
	}
	in := matio.Input{Data: *open(s.File), Options: input.GetRead()}
	if s.Targets != "" {
		in.Targets = open(s.Targets)
	}
	data, err := matio.ReadTable(t.Context(), in)
	testcluster.Check(t, err)
	return data
}

// compare lets a later build round, and so stop, differently. It may not end worse.
func (want outcome) compare(t *testing.T, f *fit.Fit) {
	got := outcomeOf(f)
	if *sameBits && got != want {
		t.Errorf("the bits changed:\n got %+v\nwant %+v", got, want)
	}
	if want.Converged && !got.Converged {
		t.Errorf("it no longer converges: the certificate is %g, and was %g", got.Certificate, want.Certificate)
	}
	if got.Objective > want.Objective+1e-3*math.Abs(want.Objective) {
		t.Errorf("the objective is %v, and was %v", got.Objective, want.Objective)
	}
}

func TestRealDataIsFittedAsWellAsRecorded(t *testing.T) {
	for _, s := range readSolves(t, "testdata/real.jsonl") {
		t.Run(s.Name, func(t *testing.T) { s.Outcome.compare(t, s.job(t, s.Request).Fit(t)) })
	}
}

func checkpointPath(dir, name string, iteration int) string {
	return filepath.Join(dir, fmt.Sprintf("%s.%d.pack", name, iteration))
}

func readCheckpoint(t *testing.T, path string) (pieces packtest.Pieces) {
	data, err := os.ReadFile(path)
	testcluster.Check(t, err)
	entries, err := pack.ReadIndex(bytes.NewReader(data), int64(len(data)))
	testcluster.Check(t, err)
	for _, e := range entries {
		pieces = append(pieces, pack.Piece{Name: e.Name, Index: e.Index, Data: data[e.Offset:][:e.Size]})
	}
	return pieces
}

func TestStoredSolverStatesResume(t *testing.T) {
	t.Setenv("BLOCKSTEP_KERNEL", "generic") // as they were recorded
	lists, _ := filepath.Glob("testdata/*/solves.jsonl")
	if len(lists) == 0 {
		t.Fatal("no state is stored")
	}
	for _, list := range lists {
		dir := filepath.Dir(list)
		for _, s := range readSolves(t, list) {
			for _, iteration := range s.Checkpoints {
				t.Run(fmt.Sprintf("%s/%s/%d", filepath.Base(dir), s.Name, iteration), func(t *testing.T) {
					job := s.job(t, s.Planned)
					job.From = readCheckpoint(t, checkpointPath(dir, s.Name, iteration))
					f, err := job.Run(t.Context(), modeltest.Epoch{Workers: 2, Threads: 1})
					testcluster.Check(t, err)
					s.Outcome.compare(t, f)
				})
			}
		}
	}
}

func writeSolves(t *testing.T, path string, solves []solve) {
	var lines strings.Builder
	for _, s := range solves {
		testcluster.Check(t, json.NewEncoder(&lines).Encode(s))
	}
	testcluster.Check(t, os.WriteFile(path, []byte(lines.String()), 0o644))
}

// TestRecordStates stores each case's state early, halfway and near its end, which reaches every stage of a path.
func TestRecordStates(t *testing.T) {
	if *record == "" {
		t.Skip("needs -record")
	}
	t.Setenv("BLOCKSTEP_KERNEL", "generic") // which every machine has
	dir, solves := filepath.Join("testdata", *record+"-states"), readSolves(t, "testdata/cases.jsonl")
	testcluster.Check(t, os.Mkdir(dir, 0o755))
	for k := range solves {
		s := &solves[k]
		job := s.job(t, s.Request)
		f := job.Fit(t)
		planned, err := protojson.Marshal(f.Result.GetParameters())
		testcluster.Check(t, err)
		s.Planned, s.Outcome = planned, outcomeOf(f)
		last := s.Outcome.Iterations
		for _, iteration := range []int{max(1, last/8), last / 2, last - 1} {
			if iteration < 1 || len(s.Checkpoints) > 0 && iteration <= s.Checkpoints[len(s.Checkpoints)-1] {
				continue
			}
			pieces, err := job.Checkpoint(t.Context(), iteration)
			testcluster.Check(t, err)
			var file bytes.Buffer
			testcluster.Check(t, pack.Write(&file, pieces))
			testcluster.Check(t, os.WriteFile(checkpointPath(dir, s.Name, iteration), file.Bytes(), 0o644))
			s.Checkpoints = append(s.Checkpoints, iteration)
		}
	}
	writeSolves(t, filepath.Join(dir, "solves.jsonl"), solves)
}

var addReal = flag.Bool("add", false, "record the lines of testdata/real.jsonl that have no outcome yet")

func TestRecordRealData(t *testing.T) {
	if !*addReal {
		t.Skip("needs -add")
	}
	solves := readSolves(t, "testdata/real.jsonl")
	for k, s := range solves {
		if s.Outcome == (outcome{}) {
			t.Run(s.Name, func(t *testing.T) { solves[k].Outcome = outcomeOf(s.job(t, s.Request).Fit(t)) })
		}
	}
	writeSolves(t, "testdata/real.jsonl", solves)
}
