// Package generate makes seeded test problems with their ground truth. Each
// kind has a file, which registers it.
package generate

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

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

var kinds []Kind

func register(k Kind) {
	kinds = append(kinds, k)
	slices.SortFunc(kinds, func(a, b Kind) int { return cmp.Compare(a.Name, b.Name) })
}

// Kinds lists the kinds by name.
func Kinds() []Kind { return slices.Clone(kinds) }

// Make builds the problem that spec names.
func Make(spec *pb.Generator) (*Problem, error) { return MakeWithin(spec, MaxEntries) }

// MakeWithin is Make with a tighter limit on the size, for a server.
func MakeWithin(spec *pb.Generator, maxEntries int64) (*Problem, error) {
	var names []string
	for _, kind := range kinds {
		if names = append(names, kind.Name); kind.Name != spec.GetKind() {
			continue
		}
		filled, err := kind.fill(spec, float64(min(maxEntries, MaxEntries)))
		if err != nil {
			return nil, err
		}
		return kind.build(filled, rand.New(rand.NewPCG(uint64(spec.GetSeed()), 0x626c6f636b)))
	}
	return nil, fault.Inputf("input.generator.kind", "there is no generator %q: use one of %s", spec.GetKind(), strings.Join(names, ", "))
}

func (k Kind) fill(spec *pb.Generator, maxEntries float64) (*pb.Generator, error) {
	var ignored string
	spec.ProtoReflect().Range(func(field protoreflect.FieldDescriptor, _ protoreflect.Value) bool {
		if name := string(field.Name()); name != "kind" && name != "seed" && !k.Defaults.ProtoReflect().Has(field) {
			ignored = name
		}
		return ignored == ""
	})
	if ignored != "" {
		return nil, fault.Inputf("input.generator."+ignored, "the generator %s ignores --%s: leave it out", k.Name, strings.ReplaceAll(ignored, "_", "-"))
	}
	filled := proto.CloneOf(k.Defaults)
	proto.Merge(filled, spec)
	if min(filled.GetRows(), filled.GetCols(), filled.GetRank(), filled.GetResponses()) < 0 {
		return nil, fault.Inputf("input.generator", "a generator's sizes cannot be negative")
	}
	rows := float64(filled.GetRows())
	cols := cmp.Or(float64(filled.GetCols()), rows)
	entries := rows*cols*cmp.Or(filled.GetDensity(), 1) + (rows+cols)*float64(1+int64(filled.GetRank())+int64(filled.GetResponses()))
	if entries > maxEntries {
		return nil, fault.Inputf("input.generator", "this problem has about %.3g entries, and the limit is %.3g: ask for fewer rows or columns", entries, maxEntries)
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

// outer returns left times the transpose of right.
func outer(left, right *table.Table) *table.Table {
	l, r := left.Data, right.Data
	product := table.Dense(l.Rows, r.Rows, make([]float64, 0, l.Rows*r.Rows))
	for i := range l.Rows {
		_, u := l.Row(i)
		for j := range r.Rows {
			_, v := r.Row(j)
			sum := 0.0
			for k := range u {
				sum += u[k] * v[k]
			}
			product.Data.Values = append(product.Data.Values, sum)
		}
	}
	return product
}
