package ingest

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/prototext"

	"github.com/blockstep/blockstep/internal/data/spool"
	"github.com/blockstep/blockstep/internal/fault"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// check wants a description of the matrix, or after "!" a phrase of the input fault.
func check(t *testing.T, m *spool.Matrix, err error, want string) {
	t.Helper()
	if phrase, refused := strings.CutPrefix(want, "!"); refused || err != nil {
		if !refused || !fault.IsInput(err) || !strings.Contains(err.Error(), phrase) {
			t.Errorf("got %v, want %s", err, want)
		}
		return
	}
	defer m.Close()
	data, err := m.Table()
	if err != nil {
		t.Fatal(err)
	}
	got := fmt.Sprintf("%s %dx%d %v", m.Info().GetName(), data.Data.Rows, data.Data.Cols, data.Data.Dense().Values)
	if data.Targets != nil {
		got += fmt.Sprint(" y ", data.Targets.Values)
	}
	if data.ColNames != nil {
		got += fmt.Sprint(" ", data.RowNames, data.ColNames)
	}
	got = strings.TrimSpace(got)
	if got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func upload(t *testing.T, parts string, end error) (*spool.Matrix, error) {
	left := strings.FieldsFunc(parts, func(c rune) bool { return c == '|' })
	return Upload(t.Context(), func() (*pb.UploadDatasetRequest, error) {
		if len(left) == 0 {
			return nil, end
		}
		part := &pb.UploadDatasetRequest{}
		if err := prototext.Unmarshal([]byte(left[0]), part); err != nil {
			t.Fatal(err)
		}
		left = left[1:]
		return part, nil
	}, Limits{MaxBytes: 200, TempDir: t.TempDir()})
}

func TestUpload(t *testing.T) {
	const dense = `header {rows: 2 cols: 2}|matrix {values: [1, 2, 3]}|`
	const whole, target = dense + `matrix {values: 4}|`, `targets {rows: 1 cols: 1 values: 5}`
	const sparse, named = `header {rows: 2 cols: 1 sparse: true}|`, `header {name: "x" target_name: "y"}|`
	const file = `header {name: "x.csv"}|file: "a,b\n1"|file: ""|file: "0,2\n"`
	for parts, want := range map[string]string{
		file: "x.csv 1x2 [10 2] [] [a b]",
		named + `file: "1\n2\n"|target_file: "3\n"|target_file: "4\n"`:             "x 2x1 [1 2] y [3 4]",
		whole + target + `|targets {rows: 1 cols: 1 values: 6}`:                    "2x2 [1 2 3 4] y [5 6]",
		whole + `names {rows: ["r", "s"] cols: "a"}|names {cols: "b"}`:             "2x2 [1 2 3 4] [r s] [a b]",
		sparse + `matrix {values: [1, 2] row_indices: [1, 1] col_indices: [0, 0]}`: "2x1 [0 3]",
		`header {rows: 1}|` + target:                                               "1x0 [] y [5]",
		whole + target + `|targets {rows: 1 cols: 2 values: [6, 7]}`:               "!now have 2",
		`header {rows: 1 cols: 1 sparse: true}|matrix {values: 1}`:                 "!equally long",
		`header {rows: 1 cols: 1 read {transpose: true}}|matrix {values: 1}`:       "!only to a file",
		``:                                "!begin with a header",
		`file: "1"`:                       "!begin with a header",
		`header {}|file: ""`:              "!empty",
		file + `|matrix {values: 1}`:      "!out of order",
		file + `|target_file: "1"`:        "!out of order",
		dense + `header {}`:               "!out of order",
		dense:                             "!4 values, but there are 3",
		dense + `matrix {values: [4, 5]}`: "!at least 5",
		dense + `matrix {values: inf}`:    "!row 2, column 2 is infinite",
		file + strings.Repeat(`|file: "1,2\n"`, 60): "!limit of 200 bytes",
	} {
		m, err := upload(t, parts, io.EOF)
		check(t, m, err, want)
	}
}

func TestABrokenUploadIsNoMatrix(t *testing.T) {
	broken := errors.New("the client went away")
	for _, parts := range []string{``, `header {}|file: "1,2\n"`, `header {rows: 1 cols: 1}|matrix {values: 1}`} {
		if _, err := upload(t, parts, broken); !errors.Is(err, broken) {
			t.Errorf("%s: %v", parts, err)
		}
	}
}

func TestInline(t *testing.T) {
	const twice = `sparse {rows: 1 cols: 2 row_indices: [0, 0] col_indices: [1, 1] values: [1, 2]}`
	for text, want := range map[string]string{
		`dense {rows: 1 cols: 2 values: [1, 2]} targets {rows: 1 cols: 1 values: 3}`: "1x2 [1 2] y [3]",
		twice: "1x2 [0 3]",
		twice + `read {duplicates: DUPLICATE_RULE_MEAN}`:                    "1x2 [0 1.5]",
		`dense {rows: 2 cols: 2 values: 1}`:                                 "!4 values",
		`sparse {rows: 1 cols: 1 row_indices: -1 col_indices: 0 values: 1}`: "!outside",
		`sparse {rows: 2000000000 cols: 1}`:                                 "!limit",
		`generator {kind: "no such"}`:                                       "!no generator",
		`dataset_id: "1"`:                                                   "!no matrix",
	} {
		input := &pb.Input{}
		if err := prototext.Unmarshal([]byte(text), input); err != nil {
			t.Fatal(err)
		}
		m, err := Inline(t.Context(), input, Limits{})
		check(t, m, err, want)
	}
}

func TestGeneratedInputObeysTheLimit(t *testing.T) {
	input := &pb.Input{Source: &pb.Input_Generator{Generator: &pb.Generator{Kind: "relu-sym", Rows: 30}}}
	m, err := Inline(t.Context(), input, Limits{})
	if err != nil || m.Info().GetRows() != 30 || m.Info().GetName() != "generated relu-sym" {
		t.Fatalf("%v, %v", m, err)
	}
	_, err = Inline(t.Context(), input, Limits{MaxBytes: 100})
	check(t, nil, err, "!limit")
}
