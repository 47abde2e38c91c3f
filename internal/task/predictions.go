package task

import (
	"context"
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/blockstep/blockstep/internal/control/clusterpb"
	"github.com/blockstep/blockstep/internal/data/matio"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/result/serving"
	"github.com/blockstep/blockstep/internal/storage/pack"
	"github.com/blockstep/blockstep/internal/storage/store"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const (
	// messageBytes keeps a message of predictions well below gRPC's limit.
	messageBytes  = 1 << 20
	messageSeries = "rows"
	maxWarnings   = 20
)

func (s *step) predictionsPrefix() string {
	return s.request.GetRecord().GetOutputPrefix() + "/" + s.stage.GetPlan()
}

func partPrefix(prefix string, part int) string { return fmt.Sprintf("%s/%d", prefix, part) }

// putPredictions stores a part as messages of whole rows, and returns their size.
func (s *step) putPredictions(t *table.Table) (bytes int64, err error) {
	var pieces []pack.Piece
	for lo, hi := 0, 0; lo < t.Data.Rows; lo = hi {
		for size := 0; hi < t.Data.Rows && size < messageBytes; hi++ {
			size += rowBytes(t, hi)
		}
		data, err := proto.Marshal(serving.Message(t, lo, hi))
		if err != nil {
			return 0, fault.Inputf("input", "the predictions cannot be sent: %v", err)
		}
		pieces = append(pieces, pack.Piece{Name: messageSeries, Index: len(pieces), Data: data})
		bytes += int64(len(data))
	}
	return bytes, s.Store.PutPart(s.ctx, partPrefix(s.predictionsPrefix(), s.index), 0, pieces)
}

func rowBytes(t *table.Table, i int) int {
	const framing = 4
	size := 8*t.Data.Cols + framing
	if t.RowNames != nil {
		size += len(t.RowNames[i])
	}
	for _, column := range t.Text {
		size += len(column.Values[i]) + framing
	}
	return size
}

// EachPredictions visits the rows that a task keeps, in order.
func EachPredictions(
	ctx context.Context, s *store.Store, kept *clusterpb.KeptPredictions, visit func(*pb.Predictions) error,
) error {
	for _, step := range kept.GetSteps() {
		if err := eachMessage(ctx, s, partPrefix(kept.GetPrefix(), int(step)), visit); err != nil {
			return err
		}
	}
	return nil
}

func eachMessage(ctx context.Context, s *store.Store, prefix string, visit func(*pb.Predictions) error) error {
	const atOnce = 8
	p, err := s.OpenPack(ctx, prefix, 1)
	if err != nil {
		return err
	}
	for first := 0; ; first += atOnce {
		pieces, err := p.Read(messageSeries, first, first+atOnce)
		if err != nil || len(pieces) == 0 {
			return err
		}
		for _, piece := range pieces {
			rows := &pb.Predictions{}
			if err := proto.Unmarshal(piece.Data, rows); err != nil {
				return fmt.Errorf("%s %w: %w", prefix, store.ErrDamaged, err)
			} else if err := visit(rows); err != nil {
				return err
			}
		}
	}
}

// An outcome is what all the predicting steps made.
type outcome struct {
	// Summary is a pb.PredictionSummary.
	Summary []byte
	// Steps are those that had rows. Each made a part.
	Steps []int32
}

var outcomeObject = object{name: "outcome"}

// checkParts ends a task that keeps its rows. For any other it clears the way, only now that all rows are known.
func (s *step) checkParts() (*response, error) {
	summary, kept, err := s.summarize()
	if err != nil {
		return nil, err
	}
	if s.task.GetPrediction().GetOutputUrl() == "" {
		return &response{Summary: summary, Predictions: kept}, nil
	}
	encoded, err := proto.Marshal(summary)
	if err == nil {
		err = save(s.scratch, outcomeObject, &outcome{encoded, kept.GetSteps()})
	}
	if err != nil {
		return nil, err
	}
	return s.then(writing, len(kept.GetSteps())), s.unmark()
}

func (s *step) summarize() (whole *pb.PredictionSummary, kept *clusterpb.KeptPredictions, err error) {
	kept = &clusterpb.KeptPredictions{Prefix: s.predictionsPrefix()}
	var parts []*partSummary
	for k, count := 0, 1; k < count; k++ {
		part, err := load[partSummary](s.scratch, object{"summary", k})
		if err != nil {
			return nil, nil, err
		}
		count = part.Steps
		if part.Rows > 0 {
			parts, kept.Steps = append(parts, part), append(kept.Steps, int32(k))
			kept.Bytes += part.Bytes
		}
	}
	if parts == nil || slices.ContainsFunc(parts, func(p *partSummary) bool { return p.Columns != parts[0].Columns }) {
		return nil, nil, matio.ErrNeedsWhole // which says what is wrong
	}
	whole = &pb.PredictionSummary{Parts: int32(len(parts))}
	warned := map[string]bool{}
	for k, part := range parts {
		whole.Rows += int64(part.Rows)
		for _, score := range serving.Scores(part.Scores) {
			whole.Scores = withScore(whole.GetScores(), score, len(parts))
		}
		for _, warning := range part.Warnings {
			if warned[warning] || len(warned) == maxWarnings && len(parts) > 1 {
				continue
			}
			warned[warning] = true
			if len(parts) > 1 {
				warning = fmt.Sprintf("part %d: %s", k, warning)
			}
			whole.Warnings = append(whole.Warnings, warning)
		}
	}
	return whole, kept, nil
}

// withScore widens the range of a score. Those of several parts have no one value, as each model scores in its own way.
func withScore(scores []*pb.PredictionScore, score *pb.PredictionScore, parts int) []*pb.PredictionScore {
	if parts > 1 {
		score.Value = nil
	}
	at := slices.IndexFunc(scores, func(s *pb.PredictionScore) bool { return s.GetName() == score.GetName() })
	if at < 0 {
		return append(scores, score)
	}
	known := scores[at]
	known.Least, known.Most = min(known.GetLeast(), score.GetLeast()), max(known.GetMost(), score.GetMost())
	return scores
}
