// Package fit holds a finished job in memory: its result and its arrays.
package fit

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math"
	"slices"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/raw"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// FormatVersion is that of a stored result.
const FormatVersion = 1

// The NAMES arrays that a result has when its data set has names.
const (
	RowNames = "row_names"
	ColNames = "col_names"
)

// EntryBytes is the size of one entry of a sparse array.
const EntryBytes = 16

// A Fit is a result with its arrays.
type Fit struct {
	Result *pb.Result
	// Data[k] holds the bytes of Result.Arrays[k], laid out as its kind says.
	Data [][]byte
}

// Array returns the description of an array, or nil if there is none of that name.
func (f *Fit) Array(name string) *pb.Array {
	if k := f.index(name); k >= 0 {
		return f.Result.GetArrays()[k]
	}
	return nil
}

func (f *Fit) index(name string) int {
	return slices.IndexFunc(f.Result.GetArrays(), func(a *pb.Array) bool { return a.GetName() == name })
}

func (f *Fit) find(name string, kind pb.ArrayKind) (*pb.Array, []byte, error) {
	k := f.index(name)
	if k < 0 || f.Result.GetArrays()[k].GetKind() != kind {
		return nil, nil, fault.Inputf("", "this %s result has no array %q of kind %s", f.Result.GetModel(), name, kind)
	}
	return f.Result.GetArrays()[k], f.Data[k], nil
}

func damaged(name string) error {
	return fault.Inputf("", "the result's array %q does not match its shape; fetch or fit it again", name)
}

// Dense returns a copy of a dense array. Its first index gives the rows, and the others together the columns.
func (f *Fit) Dense(name string) (*blocks.Block, error) {
	array, data, err := f.find(name, pb.ArrayKind_ARRAY_KIND_DENSE)
	if err != nil {
		return nil, err
	}
	shape := array.GetShape()
	if len(shape) == 0 || slices.Min(shape) < 0 {
		return nil, damaged(name)
	}
	b := &blocks.Block{Rows: int(shape[0]), Cols: 1, Values: raw.Decode[float64](data)}
	for _, size := range shape[1:] {
		b.Cols *= int(size)
	}
	if len(b.Values) != b.Rows*b.Cols {
		return nil, damaged(name)
	}
	return b, nil
}

// Sparse returns a copy of a sparse array.
func (f *Fit) Sparse(name string) (*blocks.Block, error) {
	array, data, err := f.find(name, pb.ArrayKind_ARRAY_KIND_SPARSE)
	if err != nil {
		return nil, err
	}
	shape := array.GetShape()
	if len(shape) != 2 || slices.Min(shape) < 0 || len(data)%EntryBytes != 0 {
		return nil, damaged(name)
	}
	b := &blocks.Block{Rows: int(shape[0]), Cols: int(shape[1]), Starts: make([]int, int(shape[0])+1)}
	if n := len(data) / EntryBytes; n > 0 {
		b.Indices, b.Values = make([]int32, 0, n), make([]float64, 0, n)
	}
	previous := 0
	for entry := range slices.Chunk(data, EntryBytes) {
		row, col := int(binary.LittleEndian.Uint32(entry)), int(binary.LittleEndian.Uint32(entry[4:]))
		if row < previous || row >= b.Rows || col >= b.Cols {
			return nil, damaged(name)
		}
		previous = row
		b.Starts[row+1]++
		b.Indices = append(b.Indices, int32(col))
		b.Values = append(b.Values, math.Float64frombits(binary.LittleEndian.Uint64(entry[8:])))
	}
	for i := range b.Rows {
		b.Starts[i+1] += b.Starts[i]
	}
	return b, nil
}

// EncodeSparse lays out a block's stored entries as a sparse array's bytes.
func EncodeSparse(b *blocks.Block) []byte {
	data := make([]byte, 0, EntryBytes*len(b.Values))
	for e := range b.All() {
		data = binary.LittleEndian.AppendUint32(data, uint32(b.First+e.Row))
		data = binary.LittleEndian.AppendUint32(data, uint32(e.Col))
		data = binary.LittleEndian.AppendUint64(data, math.Float64bits(e.Value))
	}
	return data
}

// Names returns a list of names, or nil if the result has no such array.
func (f *Fit) Names(name string) ([]string, error) {
	if f.index(name) < 0 {
		return nil, nil
	}
	_, data, err := f.find(name, pb.ArrayKind_ARRAY_KIND_NAMES)
	if err != nil {
		return nil, err
	}
	var names []string
	if err := json.Unmarshal(data, &names); err != nil {
		return nil, fmt.Errorf("%w: %w", damaged(name), err)
	}
	return names, nil
}

// File returns the bytes of a file array.
func (f *Fit) File(name string) ([]byte, error) {
	_, data, err := f.find(name, pb.ArrayKind_ARRAY_KIND_FILE)
	return data, err
}
