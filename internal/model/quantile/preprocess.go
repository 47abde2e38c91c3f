package quantile

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
	"github.com/blockstep/blockstep/internal/numeric/prox"
)

const (
	// A batch holds at most this many regressions, and unless it is one this many entries of Q.
	batchFits, batchEntries = 32, 1 << 23
	// A reduced problem that failed grows by farGrowth. If it lowered the loss, nearGrowth
	// is enough, as the next one lies around a better fit.
	farGrowth, nearGrowth = 4.0, 1.25
	// badSign is the least residual that counts against a row's sign: a little over rounding.
	badSign = 1e-12
)

// firstSize trades the pivots, which cost more in a large reduced problem, against the iterations for a small one.
func firstSize(rows, rank int) int {
	return min(rows, max(256, 16*rank, int(2.5*math.Sqrt(float64(rows)*float64(rank)))))
}

// closeSize is enough after L-BFGS, whose steps gain more than the ADMM's.
func closeSize(rows, rank int) int {
	return max(256, 32*rank, int(0.7*math.Sqrt(float64(rows)*float64(rank))))
}

// A histogram counts rows by their distance from a fit, which is the residual
// over the leverage: the least move of the fit that changes the row's sign.
// Its bins are quarter octaves from 2^-40 to 2^24, and its last entry is the loss.
type histogram []float64

const (
	bins     = 256
	binShift = 50               // keeps a float64's exponent and two bits more
	firstBin = (1023 - 40) << 2 // the same bits of 2^-40
)

func binOf(distance float64) int {
	return min(max(int(math.Float64bits(math.Abs(distance))>>binShift)-firstBin, 0), bins-1)
}

func (h histogram) loss() float64 { return h[bins] }

// lastBin returns the first bin up to which there are that many rows.
func (h histogram) lastBin(rows int) int {
	for bin, count := range h[:bins] {
		rows -= int(count)
		if rows <= 0 {
			return bin
		}
	}
	return bins - 1
}

// radius returns a distance within which there are that many rows.
func (h histogram) radius(rows int) float64 {
	return math.Float64frombits(uint64(firstBin+h.lastBin(rows)+1) << binShift)
}

// histograms measures some regressions, which have a row of coords each.
func (s *ordinary) histograms(batch []regression, coords kernel.Mat) []histogram {
	sums := s.sum(coords, len(batch)*(bins+1), func(o *observation) {
		scale := 1 / s.leverage[o.local]
		for k, fitted := range o.fitted {
			residual, h := o.y[batch[k].response]-fitted, o.sums[k*(bins+1):]
			h[binOf(residual*scale)]++
			h[bins] += prox.CheckLoss(residual, batch[k].tau)
		}
	})
	return slices.Collect(slices.Chunk(histogram(sums), bins+1))
}

func (s *ordinary) nextBatch() (batch []regression) {
	entries := 0
	for c, size := range s.Sizes {
		entries += size * s.x.rank()
		if len(batch) == batchFits || len(batch) > 0 && entries > batchEntries {
			break
		}
		if size > 0 {
			batch = append(batch, s.regressions[c])
		}
	}
	return batch
}

// A reducedProblem is one regression's linear programme on the rows nearest its fit.
type reducedProblem struct {
	// lastBin is the farthest that it takes, and whole says that this leaves no row out.
	lastBin int
	whole   bool
	// rows lists this worker's part by block, and residuals goes with it.
	rows      [][]int
	residuals [][]float64
}

// preprocess tries to take each regression to its vertex, in the manner of Portnoy and
// Koenker. Rows far from the fit are taken to keep their signs, which makes their
// loss linear, so one sum of them, the glob, stands for all. If no sign is bad, the
// reduced problem's minimiser is that of the whole. If any is, the next is larger, and at last whole.
func (s *ordinary) preprocess(batch []regression) {
	n, rank := s.axis.Len(), s.x.rank()
	coords := kernel.NewMat(len(batch), rank)
	for k, at := range batch {
		copy(coords.Row(k), s.Coords.Row(at.index))
	}
	problems, globs := s.reduce(batch, coords)
	replies := s.solveInTurns(batch, problems, globs)
	for k, reply := range replies {
		floats.Add(coords.Row(k), reply[1:1+rank])
	}
	losses, badSigns := s.checkSigns(batch, coords)
	for k, at := range batch {
		c, exact, dual := at.index, replies[k][0] == 1 && badSigns[k] == 0, replies[k][1+rank:]
		for place, i := range slices.Concat(problems[k].rows...) {
			s.dualRow(i)[c] = prox.CheckDual(dual[place], at.tau)
		}
		growth := farGrowth
		if exact || losses[k] < s.Losses[c] {
			growth, s.Losses[c] = nearGrowth, losses[k]
			copy(s.Coords.Row(c), coords.Row(k))
		}
		s.Sizes[c] = min(n, int(growth*float64(s.Sizes[c])))
		if exact || problems[k].whole {
			s.Sizes[c] = 0
		}
		if exact {
			s.Exact++
		}
	}
}

// reduce sets the multipliers to 0 in the reduced problems and by their signs outside. The globs are their moments.
func (s *ordinary) reduce(batch []regression, coords kernel.Mat) (problems []reducedProblem, globs kernel.Mat) {
	for k, h := range s.histograms(batch, coords) {
		s.Losses[batch[k].index] = h.loss()
		last := h.lastBin(s.Sizes[batch[k].index])
		problems = append(problems, reducedProblem{
			lastBin: last, whole: last == h.lastBin(s.axis.Len()),
			rows: make([][]int, s.axis.Blocks()), residuals: make([][]float64, s.axis.Blocks()),
		})
	}
	globs = kernel.NewMat(coords.Rows, coords.Cols)
	s.moments(globs, coords, func(o *observation) {
		scale := 1 / s.leverage[o.local]
		for k, fitted := range o.fitted {
			at, reduced := &batch[k], &problems[k]
			if residual := o.y[at.response] - fitted; binOf(residual*scale) > reduced.lastBin {
				o.out[k] = psi(residual, at.tau)
			} else {
				reduced.rows[o.block] = append(reduced.rows[o.block], o.row)
				reduced.residuals[o.block] = append(reduced.residuals[o.block], residual)
			}
			o.dual[at.index] = o.out[k]
		}
	})
	return problems, globs
}

// solveInTurns sends each reduced problem to one worker, as residuals that are each followed by their row of Q.
// A reply holds 1 if the simplex method finished, then its move, then the multipliers of this worker's rows.
func (s *ordinary) solveInTurns(batch []regression, problems []reducedProblem, globs kernel.Mat) (replies [][]float64) {
	g, parts := s.env.Group, make([][][]float64, len(batch))
	for k, reduced := range problems {
		residuals := slices.Concat(reduced.residuals...)
		out, mine := make([][]float64, g.Size()), make([]float64, 0, len(residuals)*(1+s.x.rank()))
		for place, i := range slices.Concat(reduced.rows...) {
			mine = append(append(mine, residuals[place]), s.x.q.Row(i)...)
		}
		out[k%g.Size()] = mine
		parts[k] = collective.AllToAll(g, out)
	}
	g.Parallel(len(batch), func(_, k int) {
		if k%g.Size() == g.Rank() {
			s.solve(parts[k], batch[k].tau, globs.Row(k))
		}
	})
	for k := range batch {
		replies = append(replies, collective.AllToAll(g, parts[k])[k%g.Size()])
	}
	return replies
}

// solve replaces each worker's part of a reduced problem by its reply.
func (s *ordinary) solve(parts [][]float64, tau float64, glob []float64) {
	rank, counts, total := s.x.rank(), make([]int, len(parts)), 0
	for worker, part := range parts {
		counts[worker] = len(part) / (1 + rank)
		total += counts[worker]
	}
	rows, residuals := kernel.NewMat(total, rank), make([]float64, 0, total)
	for _, part := range parts {
		for entry := range slices.Chunk(part, 1+rank) {
			copy(rows.Row(len(residuals)), entry[1:])
			residuals = append(residuals, entry[0])
		}
	}
	clear(parts)
	programme, finished := newSimplex(s.env.Kernel, tau, rows, residuals, glob), 0.0
	if programme.solve(s.env.Group.Poll) {
		finished = 1
	}
	dual := programme.dual
	for worker, count := range counts {
		parts[worker], dual = slices.Concat([]float64{finished}, programme.x, dual[:count]), dual[count:]
	}
}

// checkSigns returns each regression's loss at coords, and how many rows of its glob have changed sign.
func (s *ordinary) checkSigns(batch []regression, coords kernel.Mat) (losses, badSigns []float64) {
	sums := s.sum(coords, 2*len(batch), func(o *observation) {
		for k, fitted := range o.fitted {
			residual := o.y[batch[k].response] - fitted
			o.sums[k] += prox.CheckLoss(residual, batch[k].tau)
			if residual*o.dual[batch[k].index] < 0 && math.Abs(residual) > badSign {
				o.sums[len(batch)+k]++
			}
		}
	})
	return sums[:len(batch)], sums[len(batch):]
}
