package chart

import (
	"math"
	"strconv"

	"github.com/blockstep/blockstep/internal/plain"
)

// An Axis says how one coordinate is drawn. Its range follows from the data.
type Axis struct {
	Label string
	// Log uses a logarithmic scale, and leaves out values that are not positive.
	Log bool
	// Reverse runs from large to small.
	Reverse bool
	// Zero includes zero in the range.
	Zero bool
	// Integer puts ticks on whole numbers only.
	Integer bool
	// Ticks replaces the automatic ones.
	Ticks []float64
}

// tickTarget is few enough for labels on a phone.
const tickTarget = 5

// A scale maps values to percentages. lo and hi are logarithms on a Log axis.
type scale struct {
	Axis
	lo, hi float64
	// step is the distance between linear ticks.
	step float64
}

func newScale(a Axis) *scale {
	s := &scale{Axis: a, lo: math.Inf(1), hi: math.Inf(-1)}
	if a.Zero {
		s.include(0)
	}
	return s
}

func (s *scale) transform(value float64) float64 {
	if s.Log {
		return math.Log10(value)
	}
	return value
}

// shows also leaves out values so extreme that the range's margins would overflow.
func (s *scale) shows(value float64) bool {
	return math.Abs(value) < 1e200 && (!s.Log || value > 1e-200)
}

func (s *scale) include(value float64) {
	if s.shows(value) {
		s.lo, s.hi = min(s.lo, s.transform(value)), max(s.hi, s.transform(value))
	}
}

// fixRange settles the range, with a margin as a share of it, and returns the ticks.
func (s *scale) fixRange(margin float64) []float64 {
	// A range that is mere rounding error is drawn as flat.
	if size := max(math.Abs(s.lo), math.Abs(s.hi)); s.hi-s.lo <= max(1e-6*size, 1e-290) {
		half := size / 10
		if s.Log || size < 1e-280 || s.Integer && half < 1 {
			half = 1
		}
		s.lo, s.hi = s.lo-half, s.hi+half
	}
	margin *= s.hi - s.lo
	s.hi += margin
	if !s.Zero || s.lo != 0 {
		s.lo -= margin
	}
	switch {
	case s.Ticks != nil:
		return s.Ticks
	case !s.Log:
		return s.linearTicks(s.lo, s.hi)
	case s.hi-s.lo < 0.9:
		return s.linearTicks(math.Pow(10, s.lo), math.Pow(10, s.hi))
	}
	leads, stride := []float64{1}, math.Ceil((s.hi-s.lo)/(tickTarget+1))
	if s.hi-s.lo < 1.5 {
		leads = []float64{1, 2, 5}
	} else if s.hi-s.lo < 2.5 {
		leads = []float64{1, 3}
	}
	var ticks []float64
	for power := math.Floor(s.lo/stride) * stride; power <= s.hi; power += stride {
		for _, lead := range leads {
			if at := power + math.Log10(lead); at >= s.lo && at <= s.hi {
				ticks = append(ticks, lead*math.Pow10(int(power)))
			}
		}
	}
	return ticks
}

func (s *scale) linearTicks(lo, hi float64) []float64 {
	rough := (hi - lo) / (tickTarget + 1.5)
	unit := math.Pow10(int(math.Floor(math.Log10(rough))))
	s.step = 10 * unit
	for _, lead := range []float64{5, 2, 1} {
		if lead*unit >= rough {
			s.step = lead * unit
		}
	}
	if s.Integer {
		s.step = max(s.step, 1)
	}
	var ticks []float64
	for k := math.Ceil(lo/s.step - 1e-9); k <= hi/s.step+1e-9 && len(ticks) < 2*tickTarget; k++ {
		ticks = append(ticks, k*s.step)
	}
	return ticks
}

func (s *scale) percent(value float64) float64 {
	share := (s.transform(value) - s.lo) / (s.hi - s.lo)
	if s.Reverse {
		share = 1 - share
	}
	return 100 * share
}

// label gives a tick just enough digits to differ from its neighbours.
func (s *scale) label(tick float64) string {
	size, digits := math.Abs(tick), 3
	if s.step > 0 && size > 0 {
		digits = max(1, 1+int(math.Floor(math.Log10(size)+1e-9)-math.Floor(math.Log10(s.step)+1e-9)))
	}
	switch {
	case size >= 1e6 && size < 1e9:
		return plain.Digits(tick/1e6, digits) + "M"
	case size >= 1e5 && size < 1e6:
		return plain.Digits(tick/1e3, digits) + "k"
	case digits > 3 && (size < 1e-3 || size >= 1e9):
		return strconv.FormatFloat(tick, 'g', digits, 64)
	}
	return plain.Digits(tick, digits)
}
