// Package generate makes seeded test problems with their ground truth.
package generate

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/fault"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// MaxEntries bounds a problem, which is built in memory at 8 to 12 bytes an entry.
const MaxEntries = 250_000_000

// A Kind is a family of problems.
type Kind struct {
	Name, Summary string
	// Defaults sets exactly the fields that the kind reads, apart from the seed.
	Defaults *pb.Generator
	// build gets a spec with the defaults filled in.
	build func(spec *pb.Generator, random *rand.Rand) (*Problem, error)
}

// A Problem is a model's input, and what it was made from.
type Problem struct {
	Table *table.Table
	Truth []Truth
}

// A Truth is one named part of the ground truth, such as a factor.
type Truth struct {
	Name  string
	Table *table.Table
}

// Kinds lists the kinds by name.
func Kinds() []Kind { return slices.Clone(kinds) }

// Make builds the problem that spec names.
func Make(spec *pb.Generator) (*Problem, error) { return MakeWithin(spec, MaxEntries) }

// MakeWithin is Make with a tighter limit on the size, for a server.
func MakeWithin(spec *pb.Generator, maxEntries int64) (*Problem, error) {
	var names []string
	for _, kind := range kinds {
		names = append(names, kind.Name)
		if kind.Name != spec.GetKind() {
			continue
		}
		filled, err := kind.fill(spec, float64(min(maxEntries, MaxEntries)))
		if err != nil {
			return nil, err
		}
		return kind.build(filled, rand.New(rand.NewPCG(uint64(spec.GetSeed()), 0x626c6f636b)))
	}
	return nil, fault.Inputf("input.generator.kind", "there is no generator %q: use one of %s",
		spec.GetKind(), strings.Join(names, ", "))
}

func (k Kind) fill(spec *pb.Generator, maxEntries float64) (*pb.Generator, error) {
	for field := range spec.ProtoReflect().Range {
		if name := string(field.Name()); name != "kind" && name != "seed" && !k.Defaults.ProtoReflect().Has(field) {
			return nil, fault.Inputf("input.generator."+name, "the generator %s ignores --%s: leave it out",
				k.Name, strings.ReplaceAll(name, "_", "-"))
		}
	}
	filled := proto.CloneOf(k.Defaults)
	proto.Merge(filled, spec)
	if min(filled.GetRows(), filled.GetCols(), filled.GetRank(), filled.GetResponses()) < 0 {
		return nil, fault.Inputf("input.generator", "a generator's sizes cannot be negative")
	}
	rows := float64(filled.GetRows())
	cols := cmp.Or(float64(filled.GetCols()), rows)
	factorCols := float64(1 + int64(filled.GetRank()) + int64(filled.GetResponses()))
	entries := rows*cols*cmp.Or(filled.GetDensity(), 1) + (rows+cols)*factorCols
	if entries > maxEntries {
		return nil, fault.Inputf("input.generator",
			"this problem has about %.3g entries, and the limit is %.3g: ask for fewer rows or columns", entries, maxEntries)
	}
	return filled, nil
}

// draw returns a table of independent draws.
func draw(rows, cols int, next func() float64) *table.Table {
	values := make([]float64, rows*cols)
	for i := range values {
		values[i] = next()
	}
	return table.Dense(rows, cols, values)
}

// sampleEntries stores each entry with the given chance. It draws the gaps between
// them, which are geometric, so its work does not grow with the absent entries.
func sampleEntries(rows, cols int, density float64, random *rand.Rand, value func(i, j int) float64) *table.Table {
	rate := -math.Log1p(-density)
	gap := func() int { return int(min(random.ExpFloat64()/rate, float64(cols))) }
	b := &blocks.Block{Rows: rows, Cols: cols, Starts: []int{0}}
	for i := range rows {
		for j := gap(); j < cols; j += 1 + gap() {
			b.Indices, b.Values = append(b.Indices, int32(j)), append(b.Values, value(i, j))
		}
		b.Starts = append(b.Starts, len(b.Values))
	}
	return &table.Table{Data: b}
}

// outer returns left times the transpose of right.
func outer(left, right *table.Table) *table.Table {
	rows, cols := left.Data.Rows, right.Data.Rows
	values := make([]float64, 0, rows*cols)
	for i := range rows {
		for j := range cols {
			values = append(values, rowDot(left, right, i, j))
		}
	}
	return table.Dense(rows, cols, values)
}

// numbered returns the names stem1, stem2, and so on.
func numbered(stem string, count int) (names []string) {
	for j := range count {
		names = append(names, stem+strconv.Itoa(j+1))
	}
	return names
}
