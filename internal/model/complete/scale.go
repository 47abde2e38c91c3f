package complete

import (
	"math"

	"github.com/blockstep/blockstep/internal/dist/collective"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// Ratings are multiples of a half, no further apart than widestScale.
const widestScale = 10

// ratingScale returns the range of the values if they look like ratings, and otherwise nil.
func (e *entries) ratingScale() *pb.CompleteScale {
	var largest [3]float64
	e.rows.Axis.Max(largest[:], func(_ int, span collective.Span, part []float64) {
		for _, value := range stored(e.rows.CSR(span)) {
			if 2*value != math.Floor(2*value) {
				part[2] = 1
				return
			}
			if -value > part[0] || value > part[1] {
				part[0], part[1] = max(part[0], -value), max(part[1], value)
			}
		}
	})
	if lowest, highest := 0-largest[0], largest[1]; largest[2] < 0 && highest-lowest <= widestScale {
		return &pb.CompleteScale{Lowest: lowest, Highest: highest}
	}
	return nil
}

// onScale clips a prediction to a scale, which may be nil.
func onScale(value float64, scale *pb.CompleteScale) float64 {
	if scale == nil {
		return value
	}
	return min(max(value, scale.GetLowest()), scale.GetHighest())
}
