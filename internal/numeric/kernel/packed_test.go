package kernel_test

import (
	"bytes"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/blockstep/blockstep/internal/numeric/kernel"
	"github.com/blockstep/blockstep/internal/raw"
)

func TestPackedRowsKeepTheirBitsOnEveryLevel(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	kept := []float64{1.5, -3, math.Copysign(0, -1), math.NaN(), math.SmallestNonzeroFloat64}
	for _, cols := range []int{1, 8, 30, 65} {
		x := kernel.NewMat(400, cols)
		var rows []int32
		var want []byte
		for i := 1; i < x.Rows; i += 2 {
			rows = append(rows, int32(i))
			head, density := 0, float64(i%5)/4
			for k := range kernel.Pad(cols) {
				if k%8 == 0 {
					head, want = len(want), append(want, 0)
				}
				if k < cols && random.Float64() < density {
					x.Row(i)[k] = kept[random.IntN(len(kept))]
					want[head] |= 1 << (k % 8)
					want = append(want, raw.Bytes(x.Row(i)[k:k+1])...)
				}
			}
		}
		for _, level := range kernel.Available() {
			packed, back := make([]byte, len(rows)*kernel.PackedBytes(cols)), kernel.NewMat(x.Rows, cols)
			if n := level.Pack(packed, x, rows); !bytes.Equal(packed[:n], want) {
				t.Errorf("%v, %d columns: the packed bytes differ", level, cols)
			}
			for _, i := range rows {
				back.Row(int(i))[0] = 9
			}
			if n := level.Unpack(back, rows, packed); n != len(want) || !bytes.Equal(raw.Bytes(back.Data), raw.Bytes(x.Data)) {
				t.Errorf("%v, %d columns: %d of %d bytes unpack to other rows", level, cols, n, len(want))
			}
		}
	}
}
