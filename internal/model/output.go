package model

import (
	"encoding/json"
	"fmt"
	"slices"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	"github.com/blockstep/blockstep/internal/raw"
	"github.com/blockstep/blockstep/internal/storage/pack"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// Output gathers a result. Every worker makes the same calls, each with its own rows.
type Output struct {
	// Result arrives with the stop reason, and the objective and relative error
	// of the last Step. The solver adds the certificate and its details, and
	// may correct the rest.
	Result *pb.Result
	env    *Env
	pieces []pack.Piece
}

// An Array names a part of the result.
type Array struct {
	Name string
	// RowNames and ColNames label the first and the second index: fit.RowNames
	// or fit.ColNames (ignored if the data has none), or a list given to Names.
	RowNames, ColNames string
	// Integer marks labels and indices.
	Integer bool
}

// Warn adds a warning.
func (o *Output) Warn(format string, args ...any) {
	o.Result.Warnings = append(o.Result.Warnings, fmt.Sprintf(format, args...))
}

// Panel writes a panel as a matrix with a row for each index of its axis.
func (o *Output) Panel(a Array, p *collective.Panel) {
	lo, hi := p.Axis().Own()
	values := make([]float64, 0, (hi-lo)*p.Cols())
	for i := lo; i < hi; i++ {
		values = append(values, p.Row(i)...)
	}
	o.Rows(a, values, p.Axis().Len(), p.Cols())
}

// Transposed writes a panel as a matrix with a column for each index of its axis.
func (o *Output) Transposed(a Array, p *collective.Panel) {
	o.declare(a, pb.ArrayKind_ARRAY_KIND_DENSE, p.Cols(), p.Axis().Len())
	lo, hi := p.Axis().Own()
	rows := kernel.NewMat(p.Cols(), hi-lo)
	p.Axis().Each(func(_ int, s collective.Span) { kernel.Transpose(rows.Columns(s.Lo-lo, s.Hi-lo), p.At(s)) })
	for j := range p.Cols() {
		o.add(a.Name, j*o.env.Group.Size()+o.env.Group.Rank(), raw.Bytes(rows.Row(j)))
	}
}

// Rows writes a dense array that is each worker's values, joined in order of rank.
func (o *Output) Rows(a Array, mine []float64, shape ...int) {
	o.declare(a, pb.ArrayKind_ARRAY_KIND_DENSE, shape...)
	o.add(a.Name, o.env.Group.Rank(), raw.Bytes(mine))
}

// Shared writes a dense array that every worker holds whole.
func (o *Output) Shared(a Array, values []float64, shape ...int) {
	o.declare(a, pb.ArrayKind_ARRAY_KIND_DENSE, shape...)
	o.addOnce(a.Name, raw.Bytes(values))
}

// Sparse writes a sparse matrix of the given height from each worker's rows, which follow in order of rank.
func (o *Output) Sparse(a Array, mine *blocks.Block, rows int) {
	o.declare(a, pb.ArrayKind_ARRAY_KIND_SPARSE, rows, mine.Cols)
	o.add(a.Name, o.env.Group.Rank(), fit.EncodeSparse(mine))
}

// File writes a file that is each worker's bytes, joined in order of rank.
func (o *Output) File(name string, mine []byte) {
	o.declare(Array{Name: name}, pb.ArrayKind_ARRAY_KIND_FILE)
	o.add(name, o.env.Group.Rank(), mine)
}

// Names writes a list of names; worker 0's counts.
func (o *Output) Names(name string, names []string) {
	o.declare(Array{Name: name}, pb.ArrayKind_ARRAY_KIND_NAMES, len(names))
	encoded, _ := json.Marshal(names) //nolint:errchkjson // Strings always encode.
	o.addOnce(name, encoded)
}

func (o *Output) declare(a Array, kind pb.ArrayKind, shape ...int) {
	present := func(names string) string {
		data := o.env.Dataset
		if names == fit.RowNames && !data.GetHasRowNames() || names == fit.ColNames && !data.GetHasColNames() {
			return ""
		}
		return names
	}
	array := &pb.Array{Name: a.Name, Kind: kind, Integer: a.Integer}
	array.RowNames, array.ColNames = present(a.RowNames), present(a.ColNames)
	for _, size := range shape {
		array.Shape = append(array.Shape, int32(size))
	}
	o.Result.Arrays = append(o.Result.Arrays, array)
}

func (o *Output) add(name string, index int, data []byte) {
	if len(data) > 0 {
		o.pieces = append(o.pieces, pack.Piece{Name: name, Index: index, Data: data})
	}
}

func (o *Output) addOnce(name string, data []byte) {
	if o.env.Group.Rank() == 0 {
		o.add(name, 0, data)
	}
}

// dataNames adds the data set's column names, which predict matches, and its
// row names if an array uses them.
func (o *Output) dataNames() error {
	useRows := slices.ContainsFunc(o.Result.GetArrays(), func(a *pb.Array) bool {
		return a.GetRowNames() == fit.RowNames || a.GetColNames() == fit.RowNames
	})
	useCols := o.env.Dataset.GetHasColNames()
	if o.env.Group.Rank() != 0 || !useRows && !useCols {
		return nil
	}
	rows, cols, err := o.env.Names()
	if err != nil {
		return err
	}
	if useRows {
		o.Names(fit.RowNames, rows)
	}
	if useCols {
		o.Names(fit.ColNames, cols)
	}
	return nil
}
