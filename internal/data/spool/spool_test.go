package spool

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/fault"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// checker returns a function that compares a grid with what is wanted, and closes it.
func checker(t *testing.T, want *blocks.Block) func(*Grid, error) {
	return func(g *Grid, err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		got, err := g.Read(0, g.Rows)
		if err := errors.Join(err, g.Close()); err != nil {
			t.Fatal(err)
		}
		if diff := cmp.Diff(want, got, cmpopts.EquateEmpty(), cmpopts.EquateNaNs()); diff != "" {
			t.Fatal(diff)
		}
	}
}

// eachSize runs a test on random shapes, with memory that ranges from one element to plenty.
func eachSize(t *testing.T, test func(random *rand.Rand, config Config, rows, cols int)) {
	random, dir := rand.New(rand.NewPCG(3, 4)), t.TempDir()
	for range 15 {
		for _, memory := range []int{16, 200, 2000, 1 << 20} {
			test(random, Config{TempDir: dir, Memory: memory}, 1+random.IntN(25), 1+random.IntN(25))
		}
	}
	if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
		t.Errorf("temporary files are left: %v, %v", left, err)
	}
}

func TestSparseMatchesAPlainSum(t *testing.T) {
	eachSize(t, func(random *rand.Rand, config Config, rows, cols int) {
		sums := &blocks.Block{Rows: rows, Cols: cols, Values: slices.Repeat([]float64{math.Inf(1)}, rows*cols)}
		layout := Layout{Rows: rows, Cols: cols}
		for _, i := range random.Perm(rows) {
			layout.RowOf = append(layout.RowOf, int32(i))
		}
		for _, j := range random.Perm(cols) {
			layout.ColOf = append(layout.ColOf, int32(j))
		}
		s, added := NewSparse(config), random.IntN(300)
		for range added {
			i, j, value := random.IntN(rows), random.IntN(cols), float64(random.IntN(5))
			s.Add(int32(i), int32(j), value)
			if sum := &sums.Values[int(layout.RowOf[i])*cols+int(layout.ColOf[j])]; math.IsInf(*sum, 1) {
				*sum = value
			} else {
				*sum += value
			}
		}
		want := sums.Compress(func(value float64) bool { return !math.IsInf(value, 1) })
		g, err := s.Finish(t.Context(), layout)
		if err != nil || int(g.Duplicates) != added-len(want.Values) {
			t.Fatalf("%+v, %v", g, err)
		}
		checker(t, want.Transpose())(g.Transpose(t.Context()))
		columns := random.Perm(cols)[:random.IntN(cols+1)]
		picked := &blocks.Block{Rows: rows, Cols: len(columns)}
		for at := range rows * len(columns) {
			picked.Values = append(picked.Values, sums.Values[at/len(columns)*cols+columns[at%len(columns)]])
		}
		selected := picked.Compress(func(value float64) bool { return !math.IsInf(value, 1) })
		checker(t, selected)(g.Select(t.Context(), columns))
		checker(t, selected.Dense())(g.Pick(t.Context(), columns))
		checker(t, want)(g, nil)
	})
}

func TestSparseInOrder(t *testing.T) {
	eachSize(t, func(random *rand.Rand, config Config, rows, cols int) {
		sevens := &blocks.Block{Rows: rows, Cols: cols, Values: slices.Repeat([]float64{7}, rows*cols)}
		want := sevens.Compress(func(float64) bool { return random.IntN(9) == 0 })
		s := NewSparse(config)
		for i := range rows {
			indices, values := want.Row(i)
			for k, j := range indices {
				s.Add(int32(i), j+1, values[k])
			}
		}
		checker(t, want)(s.Finish(t.Context(), Layout{Rows: rows, Cols: cols, ColBase: 1}))
	})
}

func TestDenseInEitherOrder(t *testing.T) {
	eachSize(t, func(random *rand.Rand, config Config, rows, cols int) {
		want := &blocks.Block{Rows: rows, Cols: cols}
		for k := range rows * cols {
			want.Values = append(want.Values, float64(k))
		}
		fill := func() *Dense {
			d := NewDense(config)
			for piece := range slices.Chunk(want.Values, 1+random.IntN(40)) {
				if err := d.Append(piece...); err != nil {
					t.Fatal(err)
				}
			}
			return d
		}
		checker(t, want)(fill().ByRows(rows, cols))
		checker(t, want.Transpose())(fill().ByColumns(t.Context(), cols, rows))
	})
}

func TestBufferGivesBackItsBytes(t *testing.T) {
	want := bytes.Repeat([]byte("0123456789!"), 100)
	b := NewBuffer(Config{TempDir: t.TempDir(), Memory: 300})
	defer b.Close()
	if _, err := b.Write(want); err != nil {
		t.Fatal(err)
	}
	if got, err := io.ReadAll(io.NewSectionReader(b, 7, 2000)); err != nil || !bytes.Equal(got, want[7:]) {
		t.Errorf("%q, %v", got, err)
	}
}

func TestDuplicatesDoNotDependOnOrder(t *testing.T) {
	const sum, mean = pb.DuplicateRule_DUPLICATE_RULE_SUM, pb.DuplicateRule_DUPLICATE_RULE_MEAN
	for _, c := range []struct {
		rule   pb.DuplicateRule
		values []float64
		want   float64
	}{
		{sum, []float64{1e16, 1, -1e16, 3}, 4},
		{sum, []float64{1, math.NaN()}, math.NaN()},
		{mean, []float64{1, math.NaN(), 2}, 1.5},
		{mean, []float64{math.NaN(), math.NaN()}, math.NaN()},
		{sum, []float64{math.Inf(1), math.Inf(-1)}, math.Inf(-1)},
	} {
		for shift := range c.values {
			s := NewSparse(Config{})
			for k := range c.values {
				s.Add(0, 0, c.values[(k+shift)%len(c.values)])
			}
			want := &blocks.Block{Rows: 1, Cols: 1, Starts: []int{0, 1}, Indices: []int32{0}, Values: []float64{c.want}}
			checker(t, want)(s.Finish(t.Context(), Layout{Rows: 1, Cols: 1, Duplicates: c.rule}))
		}
	}
}

func TestRefusals(t *testing.T) {
	with := func(change func(*table.Table)) error {
		data := table.Dense(2, 2, []float64{1, math.NaN(), 3, 4})
		change(data)
		_, err := FromTable(data)
		return err
	}
	finish := func(config Config, layout Layout) error {
		s := NewSparse(config)
		s.Add(0, 0, 1)
		s.Add(1, 1, 1)
		_, err := s.Finish(t.Context(), layout)
		return err
	}
	targets := func(values ...float64) *blocks.Block {
		return &blocks.Block{Rows: len(values), Cols: 1, Values: values}
	}
	for phrase, err := range map[string]error{
		`entry at row 2 ("b"), column 1 is infinite`: with(func(d *table.Table) {
			d.Data.Values[2], d.RowNames = math.Inf(-1), []string{"a", "b"}
		}),
		"target at row 1, column 1 is infinite": with(func(d *table.Table) { d.Targets = targets(math.Inf(1), 0) }),
		"2 rows but the targets have 1":         with(func(d *table.Table) { d.Targets = targets(1) }),
		"no position among its 1 classes": with(func(d *table.Table) {
			d.Targets, d.TargetInfo = targets(0, 1), []*pb.Target{{Classes: []string{"a"}}}
		}),
		"1 column names for 2":     with(func(d *table.Table) { d.ColNames = []string{"a"} }),
		"is empty":                 with(func(d *table.Table) { d.Data = &blocks.Block{Rows: 2} }),
		"outside the 2 x 1 matrix": finish(Config{}, Layout{Rows: 2, Cols: 1}),
		"limit of 1 stored":        finish(Config{MaxEntries: 1}, Layout{Rows: 2, Cols: 2}),
		"so empty":                 finish(Config{}, Layout{Rows: 1 << 30, Cols: 2}),
	} {
		if !fault.IsInput(err) || !strings.Contains(err.Error(), phrase) {
			t.Errorf("got %v, want %q", err, phrase)
		}
	}
	noFolder := Config{TempDir: filepath.Join(t.TempDir(), "absent"), Memory: 16}
	if err := finish(noFolder, Layout{Rows: 2, Cols: 2}); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("without a temporary folder: %v", err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := NewSparse(Config{}).Finish(ctx, Layout{Rows: 1, Cols: 1}); !errors.Is(err, context.Canceled) {
		t.Errorf("cancelled: %v", err)
	}
}
