package matio

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/blockstep/blockstep/internal/data/spool"
)

// Several processes can share the reading of one input. Each learns the layout from the head of the whole
// input, just as a lone reader would, and then skips to its own piece. Whatever would make a row depend on
// the rows of another piece is not worked around: the reading gives up, and the caller cuts more coarsely.

var (
	// ErrNeedsFiles says that a range of a file cannot be read by itself.
	ErrNeedsFiles = errors.New("the input cannot be cut within a file")
	// ErrNeedsWhole says that the input must be read by one reader.
	ErrNeedsWhole = errors.New("the input cannot be read in pieces")
	// ErrNoRows is said of a piece. Others may have some.
	ErrNoRows = errors.New("the piece has no rows")

	errDecimalMark = fmt.Errorf("%w, since its first rows do not show its decimal mark: --decimal names it", ErrNeedsWhole)
	errTotals      = fmt.Errorf("%w, since a row may hold totals", ErrNeedsWhole)
	errRepeatedRow = fmt.Errorf("%w, since its parts begin with the same row: --header says what that is", ErrNeedsWhole)
)

// A share is one reader's part in a shared reading. The readers of a folder's files have their folder's.
// A nil share is that of a lone reader.
type share struct {
	piece *Piece
	// put takes the piece's rows, if they are to be joined with others. The rest of what they said is the fragment.
	put      func(*Run) error
	fragment *Fragment
	join     *Join
	// entered is set once the head is behind, where the notes had these lengths.
	entered               bool
	assumptions, warnings int
	stop                  context.CancelCauseFunc
}

func (s *share) hasPiece() bool { return s != nil && s.piece != nil }
func (s *share) scans() bool    { return s != nil && s.put != nil }
func (s *share) joins() bool    { return s != nil && s.join != nil }
func (s *share) inPiece() bool  { return s != nil && s.entered }
func (s *share) inRange() bool  { return s.inPiece() && s.piece.IsRange() }

// giveUp ends the reading of a piece soon, and does nothing to any other.
func (s *share) giveUp(why error) {
	if s.inPiece() {
		s.stop(why)
	}
}

func (s *share) read(ctx context.Context, in Input) (*spool.Matrix, error) {
	ctx, s.stop = context.WithCancelCause(ctx)
	defer s.stop(nil)
	m, err := read(ctx, in, in.spool(), s)
	if ctx.Err() == nil {
		return m, err
	} else if m != nil {
		_ = m.Close()
	}
	return nil, context.Cause(ctx)
}

// leaveHead marks the notes that every piece has.
func (r *reader) leaveHead() {
	if s := r.share; s.hasPiece() && !s.entered {
		s.entered, s.assumptions, s.warnings = true, len(r.out.Reading.GetAssumptions()), len(r.out.Reading.GetWarnings())
	}
}

// enterPiece leaves only the piece's rows for eachRow.
func (l *layout) enterPiece() (err error) {
	if !l.share.hasPiece() {
		return nil
	}
	l.leaveHead()
	piece := l.share.piece
	l.from.likelyRows = int(float64(l.from.likelyRows) * piece.Share)
	switch {
	case l.from.enterFiles != nil:
		l.pieceRows = l.from.enterFiles(piece.First, piece.End)
	case l.from.enterRange != nil && piece.IsRange():
		l.from.next, err = l.from.enterRange(piece.From, piece.To, l.firstLine)
	case piece.IsRange():
		err = ErrNeedsFiles
	}
	return err
}

func (l *layout) eachPieceRow(visit func(row) error) (failure error) {
	l.pieceRows(func(r row, err error) bool {
		if err == nil {
			l.naValues.mark(r.cells)
			err = visit(r)
		}
		if failure == nil {
			failure = err
		}
		return err == nil
	})
	return failure
}

func (f *libsvmFile) enterPiece() error {
	f.r.leaveHead()
	if !f.r.share.inRange() {
		return nil
	} else if !f.canEnter() {
		return ErrNeedsFiles
	}
	const belowAnyTitle = math.MaxInt32
	piece := f.r.share.piece
	return f.enter(piece.From, piece.To, belowAnyTitle*btoi(piece.From > 0))
}

// enterPiece refuses to scan arrays, which take no longer to read than to join.
func (s *stack) enterPiece() error {
	switch {
	case !s.share.hasPiece():
		return nil
	case !s.libsvm && s.share.scans():
		return ErrNeedsWhole
	case !s.libsvm && s.share.piece.IsRange():
		return ErrNeedsFiles
	}
	s.leaveHead()
	s.files = s.files[s.share.piece.First:s.share.piece.End]
	return nil
}

// canEnter reports whether the text's lines can be found from any byte.
func (l *lines) canEnter() bool { return l.r.src.file != nil && l.from == io.Reader(l.r.src) }

// enter starts again with the lines that begin in a range of bytes, less those before the line numbered first.
// A later range numbers its lines from there too.
func (l *lines) enter(from, to int64, first int) error {
	src := l.r.src
	start, err := src.lineStart(from)
	if err != nil {
		return err
	}
	end, err := src.lineStart(to)
	if err != nil {
		return err
	}
	src.keepOnly(start, end)
	*l = lines{r: l.r, from: src, buffer: l.buffer, number: max(0, first-1)}
	if from > 0 {
		return nil
	}
	l.number = 0
	l.start()
	for l.number < first-1 {
		if _, ok := l.next(); !ok {
			return cmp.Or(l.err, ErrNeedsFiles)
		}
	}
	return l.err
}

// lineStart returns where the first line begins that does not begin before an offset.
func (s *source) lineStart(offset int64) (int64, error) {
	if offset == 0 {
		return 0, nil
	}
	buffer := make([]byte, sniffBytes)
	for at := offset - 1; at < s.file.Size(); at += sniffBytes {
		n, err := s.file.ReadAt(buffer, at)
		if k := bytes.IndexByte(buffer[:n], '\n'); k >= 0 {
			return at + int64(k) + 1, nil
		} else if err != nil && !errors.Is(err, io.EOF) {
			return 0, err
		} else if at-offset > maxLineBytes { // Its lines may end in CR alone.
			return 0, ErrNeedsFiles
		}
	}
	return s.file.Size(), nil
}

// keepOnly makes the stream a range of the file.
func (s *source) keepOnly(from, to int64) {
	var body io.Reader = io.NewSectionReader(s.file, from, to-from)
	if s.ranged != nil {
		stream := s.ranged.Section(from, to)
		body, s.closers = stream, append(s.closers, stream)
	}
	s.setStream(body.Read)
}

// enter starts again with the groups that are due in a range of bytes, as if all rows were of one size.
func (p *parquetRows) enter(from, to int64, _ int) (nextRow, error) {
	var total int64
	for _, group := range p.footer.Groups {
		total += group.Rows
	}
	rowsBefore := func(offset int64) float64 { return float64(offset) / float64(p.file.Size()) * float64(total) }
	kept, above, sampled := *p.footer, int64(0), p.read
	kept.Groups, p.read = nil, 0
	for _, group := range p.footer.Groups {
		if float64(above) < rowsBefore(from) {
			p.read += group.Rows
		} else if float64(above) < rowsBefore(to) {
			kept.Groups = append(kept.Groups, group)
		}
		above += group.Rows
	}
	p.footer, p.group, p.left = &kept, 0, 0
	for _, c := range slices.Concat(p.index, p.columns) {
		c.parquetPages = parquetPages{}
		if c.counted != nil {
			c.counted.Start += c.counted.Step * (p.read - sampled)
		}
	}
	return p.next, nil
}
