package lasso

import (
	"math"
	"slices"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// collinear returns the varying columns' Gram matrix, and the places of those
// that it cannot tell from a combination of earlier ones. It is collective.
func (s *solver) collinear() (gram kernel.Mat, places []int) {
	size := len(s.moments.varying)
	loss, gram := s.design.restrict(s.varyingSet(iterate{})), kernel.NewMat(size, size)
	for k := range size {
		s.env.Group.Poll()
		clear(loss.state())
		loss.move(k, -1)
		loss.correlations(gram.Row(k))
	}
	var factor cholesky
	if !factor.decompose(s.env.Kernel, size, func(i, j int) float64 { return gram.Row(i)[j] }, s.env.Group.Poll) {
		return gram, nil
	}
	for k, row := range factor.rows {
		if row[k]*row[k] < 1e-10*gram.Row(k)[k] {
			places = append(places, k)
		}
	}
	return gram, places
}

// dropAliased takes the columns that are combinations of earlier ones out of the moments, if the rest
// are then well conditioned. So a full set of indicators needs no QR factor, which would be dense.
func (s *solver) dropAliased() {
	if s.projects() {
		return
	}
	all := s.moments
	gram, aliased := s.collinear()
	if aliased == nil {
		return
	}
	rest := *all
	rest.cols, rest.varying = slices.Clone(all.cols), nil
	var kept []int
	for k, j := range all.varying {
		if slices.Contains(aliased, k) {
			rest.cols[j].curvature, rest.aliased = 0, append(rest.aliased, int(j))
		} else {
			kept, rest.varying = append(kept, k), append(rest.varying, j)
		}
	}
	var factor cholesky
	entry := func(i, j int) float64 { return gram.Row(kept[i])[kept[j]] }
	rest.convexity = choleskyConvexity(s.env, len(kept), entry)
	if rest.convexity == 0 || !factor.decompose(s.env.Kernel, len(kept), entry, s.env.Group.Poll) {
		return
	}
	for _, k := range aliased {
		combination := sparse{slices.Clone(rest.varying), make([]float64, len(kept))}
		for i, other := range kept {
			combination.Values[i] = gram.Row(k)[other]
		}
		factor.solve(combination.Values)
		combination.add(all.varying[k], -1)
		if !s.vanishes(combination, &factor) {
			return
		}
	}
	// The design reads the same moments, so they change in place.
	*s.moments = rest
}

// vanishes reads the rows, and reports whether a combination of centred columns is rounding
// error, once those before the last, whose Gram matrix is factored, have been taken out of it.
func (s *solver) vanishes(combination sparse, factor *cholesky) bool {
	l, m, coef := s.env.Kernel, s.moments, s.expand(combination)
	centre := func(j int32) float64 { return s.shifts[j] + m.cols[j].mean }
	var offset, noise float64
	for _, j := range combination.Cols {
		offset += centre(j) * coef[j]
		noise = math.Hypot(noise, dataRounding*coef[j]*(math.Sqrt(m.cols[j].curvature)+math.Abs(centre(j))))
	}
	sums := make([]float64, s.cols+2)
	s.env.Rows.Axis.Sum(sums, func(_ int, span collective.Span, part []float64) {
		for i := span.Lo; i < span.Hi; i++ {
			row, w := s.row(i), s.trainWeight(s.Fold, i)/m.weight
			value := row.dot(l, coef) - offset
			row.addTo(l, part, w*value)
			part[s.cols] += w * value
			part[s.cols+1] += w * value * value
		}
	})
	corr := make([]float64, len(factor.rows))
	for k, j := range combination.Cols[:len(corr)] {
		corr[k] = sums[j] - centre(j)*sums[s.cols]
	}
	solved := slices.Clone(corr)
	factor.solve(solved)
	return sums[s.cols+1]-l.Dot(corr, solved) <= noise*noise
}
