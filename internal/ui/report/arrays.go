package report

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/numeric/topk"
	"github.com/blockstep/blockstep/internal/raw"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// A matrix reads a dense array in place, since a report needs little of a large one.
// Its first index gives the rows, and the others together the columns.
type matrix struct {
	rows, cols int
	data       []byte
}

// dense returns an array, which has no rows if the fit lacks it.
func dense(f *fit.Fit, name string) matrix {
	array := f.Array(name)
	if array.GetKind() != pb.ArrayKind_ARRAY_KIND_DENSE || len(array.GetShape()) == 0 {
		return matrix{}
	}
	m := matrix{rows: int(array.GetShape()[0]), cols: 1, data: f.Data[slices.Index(f.Result.GetArrays(), array)]}
	for _, size := range array.GetShape()[1:] {
		m.cols *= int(size)
	}
	if m.rows < 1 || m.cols < 1 || len(m.data) != 8*m.rows*m.cols {
		return matrix{}
	}
	return m
}

func (m matrix) at(i, j int) float64 {
	return math.Float64frombits(binary.LittleEndian.Uint64(m.data[8*(i*m.cols+j):]))
}

func (m matrix) values() []float64 { return raw.Decode[float64](m.data) }

// largest returns the indices below n with the largest positive values, at most limit of them, largest first.
func largest(n, limit int, value func(int) float64) []int {
	best := topk.New(max(1, limit))
	for k := range n {
		if score := value(k); score > max(0, best.Bar()) {
			best.Offer(topk.Item{Score: score, Index: int32(k)})
		}
	}
	best.Sort()
	return collect(head(best, limit), func(item topk.Item) int { return int(item.Index) })
}

// A namer labels the indices of an axis, by their numbers from 1 where they have no names.
type namer struct {
	noun  string
	names []string
}

func namesOf(f *fit.Fit, array, noun string) namer {
	names, _ := f.Names(array) // numbers serve where names cannot be had
	return namer{noun, names}
}

func (n namer) name(k int) string {
	if k < len(n.names) && n.names[k] != "" {
		return n.names[k]
	}
	return fmt.Sprintf("%s %d", n.noun, k+1)
}

// collect returns a figure of each item.
func collect[T, F any](items []T, figure func(T) F) []F {
	figures := make([]F, len(items))
	for k, item := range items {
		figures[k] = figure(item)
	}
	return figures
}

// ordinals returns 1 to n.
func ordinals(n int) []float64 {
	numbers := make([]float64, n)
	for k := range numbers {
		numbers[k] = float64(k + 1)
	}
	return numbers
}

// head returns at most the first n items.
func head[T any](items []T, n int) []T { return items[:min(n, len(items))] }

// showing words how much of a list a picture shows, as a sentence to append; it is empty if that is all.
func showing(shown, all int, which string) string {
	if shown >= all {
		return ""
	}
	return fmt.Sprintf(" Of %d, the %d %s are shown.", all, shown, which)
}
