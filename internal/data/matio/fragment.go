package matio

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/schema"
	"github.com/blockstep/blockstep/internal/data/spool"
)

// RunEntries is the most that a run holds, unless it is one row.
const RunEntries = 1 << 22

// A Run is some rows of a piece as they were parsed. Its words and ids are codes that only its Fragment explains.
type Run struct {
	Data, Targets *blocks.Block
	RowNames      []string
	// Entries stand in their place for triplets, in the order of their lines.
	Entries []spool.Entry
}

// A Fragment is what a piece says beside its runs.
type Fragment struct {
	Facts
	// Fields are those of a table's survey, and Labels has one for each of its targets.
	Fields []schema.Field
	Labels []Labels
	// Duplicates counts those that were merged within the rows of LIBSVM.
	Duplicates int64
	// IDs are those of the rows and the columns of triplets, as they first appear. It is empty for other formats.
	IDs []IDs
}

// Labels are a target's words, and what each is as a number.
type Labels struct {
	Words  []string
	Values []float64
}

// IDs are numbers or, where Words has one that is not empty, words. Words is nil if it has none.
type IDs struct {
	Numbers []int64
	Words   []string
}

// Facts are what the rows of some pieces add to a Reading.
type Facts struct {
	Assumptions, Warnings []string
	// Point says that a number showed the decimal mark to be a point.
	Point    bool
	Currency rune
	Unpacked int64
}

// merge adds the facts of the next piece, unless a lone reader would have had more to say.
func (f *Facts) merge(next Facts, maxBytes int64) error {
	for _, note := range next.Assumptions {
		addNote(&f.Assumptions, note)
	}
	f.Point, f.Currency, f.Unpacked = f.Point || next.Point, cmp.Or(f.Currency, next.Currency), f.Unpacked+next.Unpacked
	if next.Currency != 0 && next.Currency != f.Currency || maxBytes > 0 && f.Unpacked > maxBytes {
		return ErrNeedsWhole
	}
	return nil
}

// errScanned ends a reading whose rows have been handed over.
var errScanned = errors.New("the piece is scanned")

// Scan parses the input's piece for a later Join. put must not keep a run.
func Scan(ctx context.Context, in Input, put func(*Run) error) (*Fragment, error) {
	s := &share{piece: in.Piece, put: put, fragment: &Fragment{}}
	m, err := s.read(ctx, in)
	if errors.Is(err, errScanned) {
		return s.fragment, nil
	} else if err == nil {
		_ = m.Close()
	}
	return nil, cmp.Or(err, ErrNeedsWhole)
}

// endScan completes the fragment. parser may be nil.
func (r *reader) endScan(parser *numberParser) error {
	s, reading := r.share, r.out.Reading
	// A warning tells of a first case, or counts them all.
	if warnings := reading.GetWarnings()[s.warnings:]; len(warnings) > 0 {
		s.giveUp(fmt.Errorf("%w, since %s", ErrNeedsWhole, warnings[0]))
	}
	s.fragment.Assumptions, s.fragment.Unpacked = reading.GetAssumptions()[s.assumptions:], r.src.expansion.unpacked
	if parser != nil {
		s.fragment.Point, s.fragment.Currency = parser.settled && parser.mark == '.', parser.currency
	}
	return errScanned
}

// putRows hands over a matrix as it was parsed.
func (s *share) putRows(m *spool.Parts) (err error) {
	s.fragment.Duplicates += m.Data.Duplicates
	var data, targets spool.Scratch
	bounds := m.Data.Runs(RunEntries)
	for k := 1; k < len(bounds) && m.Data.Rows > 0 && err == nil; k++ {
		lo, hi, run := bounds[k-1], bounds[k], &Run{}
		if m.RowNames != nil {
			run.RowNames = m.RowNames[lo:hi]
		}
		run.Data, err = m.Data.ReadWith(&data, lo, hi)
		if err == nil && m.Targets != nil {
			run.Targets, err = m.Targets.ReadWith(&targets, lo, hi)
		}
		if err == nil {
			err = s.put(run)
		}
	}
	return err
}

// gather gets a table's coded rows: all, a piece's, or those of the fragments.
func (t *tableReader) gather() error {
	if t.share.joins() {
		return t.join()
	} else if err := t.enterPiece(); err != nil {
		return err
	} else if err := t.scan(); err != nil || !t.share.scans() {
		return err
	}
	return t.handOver()
}

// shareLibsvm scans or joins one file as if its ranges were parts.
func (r *reader) shareLibsvm() error {
	s := (&folder{reader: r}).newStack(true, r.src.name)
	defer s.built.Close()
	if r.share.joins() {
		return s.join()
	} else if s.openBase {
		r.options = proto.CloneOf(r.options)
		r.options.IndexBase = new(int32(0))
	}
	if err := r.readLibsvm(); err != nil {
		return err
	}
	return cmp.Or(r.share.putRows(&r.out), r.endScan(nil))
}

func (t *tableReader) handOver() error {
	if t.from.sparse {
		return ErrNeedsWhole
	}
	fragment := t.share.fragment
	fragment.Fields = mapped(t.survey.Fields, func(f *schema.Field) schema.Field { return *f })
	fragment.Labels = mapped(t.labels, func(l *labelColumn) Labels {
		if l == nil {
			return Labels{}
		}
		return Labels{l.Words, l.values}
	})
	return cmp.Or(t.share.putRows(&t.out), t.endScan(t.parser))
}

func (t *tripletReader) handOver() error {
	run := &Run{Entries: spool.BorrowEntries(min(RunEntries, t.from.likelyRows))[:0]}
	defer func() { spool.ReturnEntries(run.Entries) }()
	indexes, err := t.scanEntries(func(row, col int32, value float64) error {
		run.Entries = append(run.Entries, spool.Entry{Row: row, Col: col, Value: value})
		if len(run.Entries) < RunEntries {
			return nil
		}
		defer func() { run.Entries = run.Entries[:0] }()
		return t.share.put(run)
	})
	if err == nil && len(run.Entries) > 0 {
		err = t.share.put(run)
	}
	if err != nil {
		return err
	}
	for _, index := range indexes {
		ids := IDs{Numbers: mapped(index.ids, func(i id) int64 { return i.number })}
		if slices.ContainsFunc(index.ids, func(i id) bool { return i.word != "" }) {
			ids.Words = mapped(index.ids, func(i id) string { return i.word })
		}
		t.share.fragment.IDs = append(t.share.fragment.IDs, ids)
	}
	return t.endScan(t.parser)
}
