package kernel

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestIndexedKernelsMatchTheDenseOnes(t *testing.T) {
	atEveryLevel(t, func(t *testing.T, l Level, random *rand.Rand) {
		const length = 50
		for stored := range length + 1 {
			places := random.Perm(length)[:stored]
			slices.Sort(places)
			var indices []int32
			values, dense := gaussianMat(random, 1, length).Row(0)[:stored], make([]float64, length)
			for k, i := range places {
				indices, dense[i] = append(indices, int32(i)), values[k]
			}
			x := gaussianMat(random, 1, length).Row(0)
			if got, want := l.GatherDot(indices, values, x), Generic.Dot(dense, x); math.Abs(got-want) > 1e-13 {
				t.Errorf("GatherDot of %d entries = %v, want %v", stored, got, want)
			}
			want := slices.Clone(x)
			l.Axpy(want, 0.3, dense)
			l.ScatterAxpy(x, 0.3, indices, values)
			if !slices.Equal(x, want) {
				t.Errorf("ScatterAxpy of %d entries = %v, want %v", stored, x, want)
			}
		}
	})
}
