package matio

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"io"
	"strings"

	"github.com/blockstep/blockstep/internal/data/spool"
)

const mat4HeaderBytes = 20

// A mat4Header comes before each variable of a version 4 file, which has no signature.
type mat4Header struct {
	dtype      dtype
	kind       string
	rows, cols int
	complex    bool
	nameBytes  int
}

func parseMat4Header(b []byte) (h mat4Header, valid bool) {
	if len(b) < mat4HeaderBytes {
		return h, false
	}
	var order binary.ByteOrder = binary.LittleEndian
	bigEndian := order.Uint32(b) >= 1000
	if bigEndian {
		order = binary.BigEndian
	}
	field := func(k int) int { return int(int32(order.Uint32(b[4*k:]))) }
	// The type's decimal digits give the machine, a zero, the precision and the kind.
	code := field(0) - 1000*btoi(bigEndian)
	h = mat4Header{rows: field(1), cols: field(2), complex: field(3) == 1, nameBytes: field(4)}
	knownType := code >= 0 && code/10 <= 5 && code%10 <= 2 && (field(3) == 0 || h.complex)
	if !knownType || min(h.rows, h.cols) < 0 || h.nameBytes < 2 || h.nameBytes > 4096 {
		return h, false
	}
	h.kind = []string{"double", "char", "sparse"}[code%10]
	h.dtype = dtype{kind: "ffiiuu"[code/10], size: []int{8, 4, 4, 2, 2, 1}[code/10], bigEndian: bigEndian}
	return h, true
}

func isMat4(head []byte) bool {
	_, valid := parseMat4Header(head)
	return valid
}

func (r *reader) mat4Variables(file *io.SectionReader) (variables []variable, err error) {
	for at := int64(0); at < file.Size(); {
		lead := make([]byte, mat4HeaderBytes)
		if _, err := file.ReadAt(lead, at); err != nil {
			return nil, damaged(err)
		}
		h, valid := parseMat4Header(lead)
		if !valid || len(variables) == maxVariables {
			return nil, damagedf("no MATLAB v4 variable begins at byte %d", at)
		}
		name := make([]byte, h.nameBytes)
		if _, err := file.ReadAt(name, at+mat4HeaderBytes); err != nil {
			return nil, damaged(err)
		}
		start, width := at+int64(mat4HeaderBytes+h.nameBytes), int64(h.dtype.size*(1+btoi(h.complex)))
		if int64(h.rows*h.cols) > (file.Size()-start)/width {
			return nil, errTruncated
		}
		at = start + int64(h.rows*h.cols)*width
		stream := func(from, count int) *numberStream {
			body := io.NewSectionReader(file, start+int64(from*h.dtype.size), int64(count*h.dtype.size))
			return &numberStream{r: body, dtype: h.dtype, left: count}
		}
		v := variable{
			name:  strings.ToValidUTF8(string(bytes.TrimRight(name, "\x00")), "?"),
			shape: []int{h.rows, h.cols}, kind: h.kind, complex: h.complex, columnMajor: true,
		}
		switch h.kind {
		case "double":
			v.numbers = func() (*spool.Grid, error) { return r.denseGrid(stream(0, h.rows*h.cols), v.shape, true) }
		case "char":
			v.words = func() ([]string, error) {
				codes, err := stream(0, h.rows*h.cols).integers()
				return charRows(codes, h.rows), err
			}
		default:
			if err := r.describeMat4Sparse(&v, stream); err != nil {
				return nil, err
			}
		}
		variables = append(variables, v)
	}
	return variables, nil
}

// describeMat4Sparse reads a table of rows, columns and values, whose last line holds the shape.
func (r *reader) describeMat4Sparse(v *variable, stream func(from, count int) *numberStream) error {
	lines, width := v.shape[0], v.shape[1]
	if lines == 0 || width != 3 && width != 4 {
		return errSparseParts
	}
	rows, rowErr := stream(lines-1, 1).integers()
	cols, colErr := stream(2*lines-1, 1).integers()
	if err := cmp.Or(rowErr, colErr); err != nil {
		return err
	}
	v.shape, v.complex = []int{rows[0], cols[0]}, width == 4
	v.numbers = func() (*spool.Grid, error) {
		return r.sparseGrid(rows[0], cols[0], func(sparse *spool.Sparse) error {
			return r.addTriples(sparse, stream(0, lines-1), stream(lines, lines-1), stream(2*lines, lines-1), 1)
		})
	}
	return nil
}
