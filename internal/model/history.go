package model

import (
	"slices"

	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// historyLimit keeps a result far below gRPC's message limit, and is still more points than a plot shows.
const historyLimit = 1000

// A Point is one iteration's progress.
type Point struct {
	Iteration     int     `cbor:"iteration"`
	Objective     float64 `cbor:"objective"`
	Certificate   Measure `cbor:"certificate"`
	RelativeError Measure `cbor:"relative_error"`
}

// At returns the progress as a point of the history.
func (p Progress) At(iteration int) Point {
	return Point{Iteration: iteration, Objective: p.Objective, Certificate: p.Certificate, RelativeError: p.RelativeError}
}

// Proto returns the point as the API gives it.
func (p Point) Proto() *pb.HistoryPoint {
	return &pb.HistoryPoint{
		Iteration: int32(p.Iteration), Objective: p.Objective,
		Certificate: p.Certificate.Proto(), RelativeError: p.RelativeError.Proto(),
	}
}

// history keeps every Stride-th iteration, and doubles the stride when it is full.
type history struct {
	Points []Point `cbor:"points"`
	Stride int     `cbor:"stride"`
}

func (h *history) add(p Point) {
	h.Stride = max(h.Stride, 1)
	if p.Iteration%h.Stride != 0 {
		return
	}
	h.Points = append(h.Points, p)
	if len(h.Points) > historyLimit {
		h.Stride *= 2
		h.Points = slices.DeleteFunc(h.Points, func(p Point) bool { return p.Iteration%h.Stride != 0 })
	}
}

// endingAt returns the points with last among them.
func (h *history) endingAt(last Point) []*pb.HistoryPoint {
	var points []*pb.HistoryPoint
	for _, point := range h.Points {
		if point.Iteration < last.Iteration {
			points = append(points, point.Proto())
		}
	}
	return append(points, last.Proto())
}
