package matio

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/parquet-go/parquet-go"

	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/fault"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// fixture returns a file that testdata/make.py wrote.
func fixture(name string) string { return string(must(os.ReadFile(filepath.Join("testdata", name)))) }

func gzipped(content string) string {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	must(io.WriteString(w, content))
	must(0, w.Close())
	return packed.String()
}

func zstandard(content string) string {
	w := must(zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1)))
	defer w.Close()
	return string(w.EncodeAll([]byte(content), nil))
}

func npyOf(descr string, shape []int, body string) string {
	var file bytes.Buffer
	writeNpy(&file, descr, shape, []byte(body))
	return file.String()
}

func binaryCases() []textCase {
	const dense, sparse = "[1.5 0 2; 0 0 -3; 4 5 0; 0 6 7]", "[1.5 _ 2; _ _ -3; 4 5 _; _ 6 7]"
	const labelled = dense + " y [0; 1; 2; 0] "
	return []textCase{
		{"v4 dense", fixture("v4.mat"), `variable: "dense"`, dense},
		{"v4 sparse", fixture("v4.mat"), `variable: "sparse"`, sparse},
		{"v7 sparse", fixture("v7.mat"), `variable: "sparse"`, sparse},
		{"v7 two matrices", fixture("v7.mat"), "", `!--var|"dense" (4 x 3 double), "sparse" (4 x 3 sparse)`},
		{"v7 unknown", fixture("v7.mat"), `variable: "x"`, `!no variable "x"`},
		{"v7 target", fixture("v7.mat"), `variable: "dense" target: "y"`, dense + " y [0; 1; 2; 3] y"},
		{"v7 matrix as target", fixture("v7.mat"), `target: ["sparse", "y"]`,
			dense + " y [1.5 0 2 0; 0 0 -3 1; 4 5 0 2; 0 6 7 3] sparse1 sparse2 sparse3 y"},
		{"v7 cells", fixture("v7.mat"), `variable: "dense" target: "cells"`, labelled + "cells=cat|dog|émeu"},
		{"v7 chars", fixture("v7.mat"), `variable: "dense" target: "chars"`, labelled + "chars=cat|dog|mouse"},
		{"v7 samples in columns", fixture("v7.mat"), `variable: "dense" target: "three"`, "!add --transpose"},
		{"v7 transposed", fixture("v7.mat"), `variable: "dense" target: "three" transpose: true`,
			"[1.5 0 4 0; 0 0 5 6; 2 -3 0 7] y [0; 1; 2] three"},
		{"v7 unknown target", fixture("v7.mat"), `variable: "dense" target: "gnd"`, `!no variable "gnd"`},
		{"v7.3 dense", fixture("v73.mat"), `variable: "dense"`, dense},
		{"v7.3 sparse", fixture("v73.mat"), `variable: "sparse"`, sparse},
		{"bsr", fixture("bsr.npz"), "", sparse},
		{"coo", fixture("coo.npz"), "", sparse},
		{"csc", fixture("csc.npz"), "", sparse},
		{"csr", fixture("csr.npz"), "", sparse},
		{"dia", fixture("dia.npz"), "", sparse},
		{"npz labels", fixture("dense.npz"), `target: "y"`, labelled + "y=cat|dog|émeu"},
		{"npz pickle", fixture("dense.npz"), `variable: "pickled"`, "!not numeric|never loaded"},
		{"long double", fixture("longdouble.npy"), "", dense},
		{"bool", fixture("bool.npy"), `drop: "1"`, "[0 1; 0 0; 1 0; 1 1]"},
		{"half", npyOf("<f2", []int{3}, "\x00\xc0\x01\x00\x00\x7e"), "", "[-2; 5.960464477539063e-08; NaN]"},
		{"signed bytes", npyOf("|i1", []int{2}, "\xff\x7f"), "", "[-1; 127]"},
		{"complex", npyOf("<c8", []int{1}, "12345678"), "", "!complex values"},
		{"dates", npyOf("<M8[s]", []int{1}, "12345678"), "", "!not numeric|dates"},
		{"gzip", gzipped(fixture("v73.mat")), `variable: "dense"`, dense},
		{"zstd", zstandard("1 1:2\n"), "", "[2] y [1]"},
		{"two gzip members", gzipped("1,2\n") + gzipped("3,4\n"), "", "[1 2; 3 4]"},
	}
}

func TestBinaryFormats(t *testing.T) { runCases(t, binaryCases()) }

// workbookOf returns one that testdata/workbooks.py wrote.
func workbookOf(name string) string { return string(must(os.ReadFile("testdata/" + name + ".xlsx"))) }

func workbookCases() []textCase {
	report, dated := workbookOf("report"), workbookOf("dated")
	return []textCase{
		{"report", report, "", `[1 2.5 1; 0.12345 NaN NaN] rows x|y cols a|b|c ~ only "Data" is read`},
		{"sheet by number", report, `sheet: "1"`, "!no rows"},
		{"unknown sheet", report, `sheet: "x"`, `!"Sheet1", "Data"`},
		{"dates", dated, "", `[1; 2] cols a ~ dates or times: column 2 ("day")`},
		{"dates dropped", dated, `drop: "day"`, "[1; 2] cols a"},
		{"triplets", workbookOf("triplets"), "triplets: true", "[1.5 _; _ 2] rows 7|10 cols x|y"},
		{"rising values", workbookOf("rising"), "", "[0.1 0.2 0.3; 0.5 0.5 0.5; 0.5 0.5 0.5; 0.5 0.5 0.5] rows w|x|y|z"},
		{"years", workbookOf("years"), "", "[1 2; 3 4] rows x|y cols 2019|2020"},
	}
}

func TestWorkbooks(t *testing.T) { runCases(t, workbookCases()) }

func parquetOf[T any](rows ...T) string {
	var file bytes.Buffer
	must(0, parquet.Write(&file, rows, parquet.MaxRowsPerRowGroup(1), parquet.Compression(&parquet.Snappy)))
	return file.String()
}

func parquetCases() []textCase {
	type sample struct {
		A     *float64  `parquet:"a,optional"`
		B     float32   `parquet:"b"`
		Big   uint32    `parquet:"big"`
		Price int64     `parquet:"price,decimal(2:10)"`
		Flag  bool      `parquet:"flag"`
		Kind  string    `parquet:"kind,dict"`
		When  time.Time `parquet:"when,timestamp"`
		Tags  []int32   `parquet:"tags,list"`
		Index string    `parquet:"__index_level_0__"`
	}
	type rating struct {
		User   int64
		Item   string
		Rating float64
	}
	day := time.Date(2024, 3, 1, 0, 0, 0, 0, time.UTC)
	samples := parquetOf(sample{new(0.1), 2.5, 1 << 31, -125, true, "y", day, []int32{1, 2}, "r1"},
		sample{nil, 0, 1, 1, false, "x", day, nil, "r2"})
	return []textCase{
		{"types", samples, `target: "kind" drop: ["when", "tags"]`,
			"[0.1 2.5 2.147483648e+09 -1.25 1; NaN 0 1 0.01 0] rows r1|r2 cols a|b|big|price|flag y [1; 0] kind=x|y"},
		{"dates", samples, `drop: ["kind", "tags"]`, numbers + ` ~ dates or times: column 8 ("when")`},
		{"lists", samples, `drop: ["kind", "when"]`,
			"[0.1 2.5 2.147483648e+09 -1.25 1 NaN; NaN 0 1 0.01 0 NaN] rows r1|r2 cols a|b|big|price|flag|tags ~ unsupported"},
		{"triplets", parquetOf(rating{1<<62 + 1, "b", 1}, rating{1 << 62, "a", 0}), "triplets: true",
			"[0 _; _ 1] rows 4611686018427387904|4611686018427387905 cols a|b"},
	}
}

func TestParquet(t *testing.T) { runCases(t, parquetCases()) }

const numbers = "[0.1 2.5 2.147483648e+09 -1.25 1; NaN 0 1 0.01 0] rows r1|r2 cols a|b|big|price|flag"

func readString(tb testing.TB, content, options string) (*table.Table, error) {
	file := Source{R: strings.NewReader(content)}
	return ReadTable(tb.Context(), Input{Data: file, Options: parseOptions(tb, options), KeepHoles: true})
}

// A cut may fall between the variables of a MATLAB file, which leaves those before it whole.
func TestTruncationNeverGivesAnotherMatrix(t *testing.T) {
	for _, c := range append(binaryCases(), workbookCases()[0], parquetCases()[0]) {
		if c.want[0] == '!' || c.name == "two gzip members" {
			continue
		}
		want, _, _ := strings.Cut(c.want, " ~ ")
		for size := len(c.content) - 1; size > 0; size -= 1 + len(c.content)/60 {
			got, err := readString(t, c.content[:size], c.options)
			if err == nil && render(got) != want || err != nil && !fault.IsInput(err) {
				t.Fatalf("%s cut to %d bytes: %v, %v", c.name, size, got, err)
			}
		}
	}
}

func TestChecksumsAreTested(t *testing.T) {
	flip := func(content string, at int) string {
		return content[:at] + string([]byte{content[at] ^ 1}) + content[at+1:]
	}
	packed, archive := gzipped(fixture("bool.npy")), fixture("csr.npz")
	for name, content := range map[string]string{
		"gzip": flip(packed, len(packed)-6),
		"zip":  flip(archive, strings.Index(archive, "\x00\x00\x00\x00\x00\x00\xf8\x3f")),
	} {
		if _, err := readString(t, content, ""); !fault.IsInput(err) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestFalseClaimsCostLittleMemory(t *testing.T) {
	for name, content := range map[string]string{
		"npy":     npyOf("<f8", []int{200000, 200000}, "12345678"),
		"npy row": npyOf("<f8", []int{2000000000, 0}, ""),
		"v4":      "\x00\x00\x00\x00\xff\xff\xff\x7f\xff\xff\xff\x7f\x00\x00\x00\x00\x02\x00\x00\x00a\x00",
		"mtx":     array + "general\n200000 200000\n1\n",
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := readString(t, content, "")
		runtime.ReadMemStats(&after)
		if used := after.TotalAlloc - before.TotalAlloc; !fault.IsInput(err) || used > 80<<20 {
			t.Errorf("%s: %v, after %d bytes", name, err, used)
		}
	}
}

type endless byte

func (c endless) Read(p []byte) (int, error) {
	return copy(p, bytes.Repeat([]byte{byte(c)}, min(len(p), 1<<16))), nil
}

func TestLimits(t *testing.T) {
	_, err := Read(t.Context(), Input{Data: Source{R: endless('1')}})
	mustRefuse(t, err, "line 1 is longer than the limit")
	_, err = Read(t.Context(),
		Input{Data: Source{R: strings.NewReader(gzipped(strings.Repeat("1,2\n", 1000)))}, MaxBytes: 1000})
	mustRefuse(t, err, "decompresses to more than")
	_, err = readString(t, gzipped(gzipped(gzipped("1"))), "")
	mustRefuse(t, err, "times over")

	bomb := npyOf("|u1", []int{1}, "1")
	_, err = readString(t, zstandard(bomb)+strings.Repeat(zstandard(string(make([]byte, 1<<22))), 100), "")
	mustRefuse(t, err, "times its size")
}

func TestFailuresOfTheSourceAreNotTheFiles(t *testing.T) {
	for _, failure := range []error{errors.New("connection lost"), io.ErrUnexpectedEOF} {
		for _, start := range []string{"", "1,2\n3,4\n", gzipped("1,2\n")[:15], fixture("bool.npy"), fixture("v7.mat")} {
			_, err := Read(t.Context(),
				Input{Data: Source{R: io.MultiReader(strings.NewReader(start), iotest.ErrReader(failure))}})
			if !errors.Is(err, failure) || fault.IsInput(err) {
				t.Errorf("after %s: %v", quote(start), err)
			}
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Read(ctx, Input{Data: Source{R: endless('\n')}}); !errors.Is(err, context.Canceled) {
		t.Errorf("cancelled: %v", err)
	}
}
