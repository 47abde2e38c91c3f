package symmetric

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/blockstep/blockstep/internal/dist/collective"
	"github.com/blockstep/blockstep/internal/model"
)

const (
	memory       = 10    // the pairs that are kept
	armijo       = 1e-4  // the share of the predicted fall that a step must achieve
	leastCosine  = 1e-10 // between s and y, for a pair to be kept
	mostHalvings = 30
)

// lbfgs minimises f by limited-memory BFGS, at about one pass an iteration.
//
// The two-loop recursion runs on the pairs' inner products, so an iteration
// takes one sum over the workers for them where the usual form takes twenty.
type lbfgs struct {
	*relu
	// s and y hold the changes in U and in the gradient, oldest first. The panels
	// after the last pair hold the U and the gradient that a step starts from.
	s, y      []*collective.Panel
	direction *collective.Panel
	lbfgsState
}

type lbfgsState struct {
	At    point `cbor:"at"`
	Pairs int   `cbor:"pairs"`
	// SY[i][j] is <s_i, y_j> for i <= j, and YY[i][j] is <y_i, y_j>.
	SY [memory + 1][memory + 1]float64 `cbor:"sy"`
	YY [memory + 1][memory + 1]float64 `cbor:"yy"`
	// SG and YG hold the pairs' inner products with the gradient.
	SG [memory + 1]float64 `cbor:"sg"`
	YG [memory + 1]float64 `cbor:"yg"`
	// Stalled is set once even steepest descent has failed.
	Stalled bool `cbor:"stalled"`
}

func newLBFGS(r *relu) *lbfgs {
	l := &lbfgs{relu: r, direction: r.axis.NewPanel(r.rank)}
	for range memory + 1 {
		l.s, l.y = append(l.s, r.axis.NewPanel(r.rank)), append(l.y, r.axis.NewPanel(r.rank))
	}
	return l
}

func (l *lbfgs) Start() error {
	if err := l.start(); err != nil {
		return err
	}
	l.At = l.evaluate()
	return nil
}

func (l *lbfgs) State(s *model.State) {
	l.state(s)
	model.Shared(s, "lbfgs", &l.lbfgsState)
	s.Panel("gradient", l.gradient)
	for k := range l.Pairs {
		s.Panel(fmt.Sprint("s", k), l.s[k])
		s.Panel(fmt.Sprint("y", k), l.y[k])
	}
}

func (l *lbfgs) Step() (model.Progress, error) {
	for !l.Stalled {
		if l.lineSearch(l.searchDirection()) {
			l.addPair()
			return l.progress(l.At, false), nil
		}
		l.Pairs, l.Stalled = 0, l.Pairs == 0
	}
	return l.progress(l.At, true), nil
}

// searchDirection sets the direction, notes where the step starts, and returns f's slope along it.
func (l *lbfgs) searchDirection() (slope float64) {
	n := l.Pairs
	var scale float64
	if n == 0 {
		scale = 1 / (4*l.gramNorm() + 2*l.norm + l.lambda)
	} else {
		scale = l.SY[n-1][n-1] / l.YY[n-1][n-1]
	}
	// The direction is -scale (g - sum alpha_i y_i) - sum along_i s_i.
	var alpha, along [memory]float64
	for i := n - 1; i >= 0; i-- {
		dot := l.SG[i]
		for j := i + 1; j < n; j++ {
			dot -= alpha[j] * l.SY[i][j]
		}
		alpha[i] = dot / l.SY[i][i]
	}
	slope = -scale * l.At.Gradient.Value
	for i := range n {
		dot := l.YG[i]
		for j := range n {
			dot -= alpha[j] * l.YY[i][j]
		}
		dot *= scale
		for j := range i {
			dot += along[j] * l.SY[j][i]
		}
		along[i] = alpha[i] - dot/l.SY[i][i]
		slope += scale*alpha[i]*l.YG[i] - along[i]*l.SG[i]
	}
	l.axis.Each(func(_ int, s collective.Span) {
		d, g := l.direction.At(s).Data, l.gradient.At(s).Data
		floats.ScaleTo(d, -scale, g)
		for i := range n {
			l.level.Axpy(d, scale*alpha[i], l.y[i].At(s).Data)
			l.level.Axpy(d, -along[i], l.s[i].At(s).Data)
		}
		copy(l.s[n].At(s).Data, l.u.At(s).Data)
		copy(l.y[n].At(s).Data, g)
	})
	return slope
}

// lineSearch halves a step of 1 until f falls enough. If it never does, nothing changes.
func (l *lbfgs) lineSearch(slope float64) bool {
	if !(slope < 0) {
		return false
	}
	for halvings := range mostHalvings {
		step := math.Ldexp(1, -halvings)
		if l.At.Objective+step*slope == l.At.Objective {
			break // any fall would be lost in rounding
		}
		l.move(step)
		if at := l.evaluate(); at.Objective < l.At.Objective && at.Objective <= l.At.Objective+armijo*step*slope {
			l.At = at
			return true
		}
	}
	l.move(0)
	copy(l.gradient.Mat.Data, l.y[l.Pairs].Mat.Data)
	return false
}

func (l *lbfgs) move(step float64) {
	l.axis.Each(func(_ int, s collective.Span) {
		u := l.u.At(s).Data
		copy(u, l.s[l.Pairs].At(s).Data)
		if step != 0 {
			l.level.Axpy(u, step, l.direction.At(s).Data)
		}
	})
	l.u.Share()
}

// addPair makes a pair of the step just taken, and brings the inner products up to date.
func (l *lbfgs) addPair() {
	const each = 4 // products for a pair
	n := l.Pairs
	var dots [each*(memory+1) + 1]float64
	l.axis.Sum(dots[:], func(_ int, span collective.Span, part []float64) {
		newS, newY, g := l.s[n].At(span).Data, l.y[n].At(span).Data, l.gradient.At(span).Data
		floats.SubTo(newS, l.u.At(span).Data, newS)
		floats.SubTo(newY, g, newY)
		for i := range n + 1 {
			s, y, to := l.s[i].At(span).Data, l.y[i].At(span).Data, part[each*i:]
			to[0], to[1] = l.level.Dot(s, newY), l.level.Dot(s, g)
			to[2], to[3] = l.level.Dot(y, newY), l.level.Dot(y, g)
		}
		part[len(part)-1] = l.level.Dot(newS, newS)
	})
	for i := range n + 1 {
		from := dots[each*i:]
		l.SY[i][n], l.SG[i], l.YY[i][n], l.YG[i] = from[0], from[1], from[2], from[3]
		l.YY[n][i] = l.YY[i][n]
	}
	if l.SY[n][n] > leastCosine*math.Sqrt(dots[len(dots)-1])*math.Sqrt(l.YY[n][n]) && l.YY[n][n] > 0 {
		l.Pairs++
	}
	if l.Pairs > memory {
		l.dropOldestPair()
	}
}

func (l *lbfgs) dropOldestPair() {
	l.Pairs--
	l.s, l.y = slices.Concat(l.s[1:], l.s[:1]), slices.Concat(l.y[1:], l.y[:1])
	for i := range l.Pairs {
		copy(l.SY[i][:], l.SY[i+1][1:])
		copy(l.YY[i][:], l.YY[i+1][1:])
		l.SG[i], l.YG[i] = l.SG[i+1], l.YG[i+1]
	}
}

func (l *lbfgs) Finish(out *model.Output) error { return l.finish(out, l.At, nil) }
