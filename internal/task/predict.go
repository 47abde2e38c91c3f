package task

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/matio"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/model"
	"github.com/blockstep/blockstep/internal/result/predict"
	"github.com/blockstep/blockstep/internal/result/serving"
	"github.com/blockstep/blockstep/internal/storage/store"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// modelCopies is how many times its own size a fit takes while it is applied.
const modelCopies = 3

func (s *step) loadFit() (*fit.Fit, error) {
	written := s.request.GetRecord().GetResult()
	f, err := s.Models.Get(s.ctx, s.Store, written.GetPrefix(), int(written.GetParts()))
	switch {
	case errors.Is(err, serving.ErrTooLarge):
		return nil, fault.Inputf("", "%v, which is half of a worker's memory: give the workers more", err)
	case errors.Is(err, store.ErrMissing):
		return nil, fmt.Errorf("the job's result is gone, as it is once the job is deleted: %w", err)
	}
	return f, err
}

func (s *step) thenPredict(parts int) (*response, error) {
	f, err := s.loadFit()
	if err != nil {
		return nil, err
	}
	next := s.then(predicting, parts)
	next.Next.StepBytes += modelCopies * serving.Bytes(f.Result)
	return next, nil
}

// A way is a predict.Way as gob keeps it, which would drop an option that is set to zero.
type way struct {
	Options           []byte
	Pairs, OwnColumns bool
}

func (s *step) readAs(w *way, in matio.Input) (matio.Input, error) {
	f, err := s.loadFit()
	options := &pb.ReadOptions{}
	if err := cmp.Or(err, proto.Unmarshal(w.Options, options)); err != nil {
		return in, err
	}
	return predict.Way{Options: options, Pairs: w.Pairs, OwnColumns: w.OwnColumns}.Input(f, in)
}

func (s *step) predictOptions() model.PredictOptions {
	return serving.Options(s.task.GetPrediction().GetOptions(), int(s.request.GetThreads()))
}

// planPrediction tries the input's first rows, to see how they are read and whether they can be predicted apart.
func (s *step) planPrediction(p *plan) (*response, error) {
	if err := s.checkOutput(); err != nil {
		return nil, err
	} else if p.Pieces == nil {
		return s.thenPredict(1)
	}
	f, err := s.loadFit()
	if err != nil {
		return nil, err
	}
	in, err := s.open(p)
	if err != nil {
		return nil, err
	}
	defer in.close()
	const enough = 1 << 20
	in.Piece = new(p.Pieces[0])
	in.Piece.To, in.Piece.IsLast = min(in.Piece.To, enough), false
	rows, found, err := predict.FindWay(s.ctx, f, in.Input)
	if errors.Is(err, matio.ErrNoRows) {
		return nil, matio.ErrNeedsWhole
	} else if err != nil {
		return nil, pieceError(in.Piece, err)
	}
	options, err := proto.Marshal(found.Options)
	if err != nil {
		return nil, err
	}
	p.Way = &way{options, found.Pairs, found.OwnColumns}
	switch predict.UnitOf(f, rows, found, s.predictOptions()) {
	case predict.Lines:
		return s.thenPredict(len(p.Pieces))
	case predict.RowIDs:
		p.Shuffled = true
		return s.then(parsing, len(p.Pieces)), nil
	default:
		p.Pieces, p.Way = nil, nil
		return s.thenPredict(1)
	}
}

// A partSummary is what a step's prediction says beside its rows.
type partSummary struct {
	Rows     int
	Scores   []model.Score
	Warnings []string
	// Columns describes those of the rows.
	Columns string
	// Steps is how many predicted.
	Steps int
	Bytes int64
}

func (s *step) predict(in *input) (*response, error) {
	f, err := s.loadFit()
	if err != nil {
		return nil, err
	}
	summary := &partSummary{Steps: int(s.stage.GetSteps())}
	rows, err := s.readRows(f, in)
	if errors.Is(err, matio.ErrNoRows) {
		return s.then(checking, 1), save(s.scratch, object{"summary", s.index}, summary)
	} else if err != nil {
		return nil, err
	}
	prediction, err := predict.Apply(s.ctx, f, rows, s.predictOptions())
	if bad, ok := errors.AsType[*fault.Input](err); ok && summary.Steps > 1 && strings.Contains(bad.Message, "row ") {
		return nil, fault.Inputf(bad.Field, "%s (rows are counted %s)", bad.Message, s.rowOrigin(in))
	} else if err != nil {
		return nil, err
	}
	t := prediction.Table
	if in.Pieces != nil && !in.keepsOrder(rows, t) {
		return nil, matio.ErrNeedsWhole
	}
	summary.Bytes, err = s.putPredictions(t)
	if err != nil {
		return nil, err
	}
	summary.Rows, summary.Scores, summary.Warnings = t.Data.Rows, prediction.Scores, prediction.Warnings
	summary.Columns = fmt.Sprint(t.RowNames != nil, len(t.Text), t.Data.Cols, len(t.ColNames))
	return s.then(checking, 1), save(s.scratch, object{"summary", s.index}, summary)
}

// readRows returns the rows that this step predicts.
func (s *step) readRows(f *fit.Fit, in *input) (*table.Table, error) {
	switch {
	case in.Pieces == nil:
		return predict.Read(s.ctx, f, in.Input)
	case in.Shuffled:
		band, err := s.loadBand(in)
		if err != nil {
			return nil, err
		}
		in.Join = &matio.Join{Triplets: band}
		return matio.ReadTable(s.ctx, in.Input)
	}
	in.Piece = &in.Pieces[s.index]
	rows, err := matio.ReadTable(s.ctx, in.Input)
	return rows, pieceError(in.Piece, err)
}

// keepsOrder reports whether a prediction has a row for each of a band's ids, or for each of a piece's lines.
// Only then do the parts, one after the other, make the whole.
func (in *input) keepsOrder(rows, predicted *table.Table) bool {
	if !in.Shuffled {
		return predicted.Data.Rows == rows.Data.Rows && len(predicted.Text) >= len(rows.Text)
	}
	ids := predicted.RowNames
	if ids == nil && predicted.Text != nil {
		ids = predicted.Text[0].Values
	}
	return slices.Equal(ids, in.Join.Triplets.RowNames)
}

func (s *step) rowOrigin(in *input) string {
	if in.Piece == nil {
		return fmt.Sprintf("within part %d of the output", s.index)
	}
	return fmt.Sprintf("from byte %d of %q", in.Piece.From, in.Piece.Name)
}
