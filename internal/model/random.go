package model

import (
	"math/rand/v2"

	"github.com/blockstep/blockstep/internal/dist"
	"github.com/blockstep/blockstep/internal/dist/collective"
)

// Rand returns the random numbers of one global index. A solver gives each use
// its own stream number; one that recurs mixes in its iteration.
func (e *Env) Rand(stream uint64, index int) *rand.Rand {
	key := mix(mix(uint64(e.Request.GetOptions().GetSeed())) ^ stream)
	return rand.New(rand.NewPCG(mix(key^uint64(index)), mix(key+uint64(index))))
}

// Uniform returns a number in [0, 1) that depends on the seed, the stream and
// one entry's place alone. Row and column blocks can so agree on a hold-out.
func (e *Env) Uniform(stream uint64, row, col int) float64 {
	key := mix(mix(uint64(e.Request.GetOptions().GetSeed())) ^ stream)
	return 0x1p-53 * float64(mix(key^(uint64(row)<<32|uint64(col)))>>11)
}

// mix is SplitMix64's output function: neighbouring inputs give unrelated outputs.
func mix(x uint64) uint64 {
	x += 0x9e3779b97f4a7c15
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// DrawUniform fills the owned rows of p, from column first on, with numbers from lo to hi.
// An entry does not depend on the width, so columns may be added later.
func (e *Env) DrawUniform(p *collective.Panel, stream uint64, first int, lo, hi float64) {
	if first >= p.Cols() {
		return
	}
	dist.EachRow(p, func(i int, row []float64) {
		for k := first; k < len(row); k++ {
			row[k] = lo + (hi-lo)*e.Uniform(stream, i, k)
		}
	})
}

// Draw fills the owned rows of p with scale times a distribution, such as (*rand.Rand).NormFloat64.
func (e *Env) Draw(p *collective.Panel, stream uint64, scale float64, distribution func(*rand.Rand) float64) {
	dist.EachRow(p, func(i int, row []float64) {
		random := e.Rand(stream, i)
		for k := range row {
			row[k] = scale * distribution(random)
		}
	})
}
