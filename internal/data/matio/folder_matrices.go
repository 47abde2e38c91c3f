package matio

import (
	"cmp"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/spool"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// A stack sets the matrices of parts one below the other.
type stack struct {
	*folder
	// first describes the first part, whose grids are closed.
	first     *spool.Parts
	firstName string
	// A LIBSVM part is as wide as it happens to be, and its index base shows only when all are read.
	libsvm, openBase, hasIndexZero bool

	rows, cols int
	built      spool.Builder
	duplicates int64
}

func (f *folder) newStack(libsvm bool, name string) *stack {
	return &stack{
		folder: f, firstName: name, libsvm: libsvm, openBase: libsvm && f.options.IndexBase == nil && f.choice.expect == nil,
		built: spool.NewBuilder(f.config),
	}
}

func (f *folder) stackMatrices(first format, name string) (err error) {
	s := f.newStack(first.name == "libsvm", name)
	defer s.built.Close()
	if f.share.joins() {
		return s.join()
	} else if err := s.enterPiece(); err != nil {
		return err
	}
	var left choice
	err = f.eachPart(func(p *part) error {
		if s.libsvm && p.format.name == "csv" {
			p.format = first // its first rows have only labels
		} else if p.format.isTable() || s.libsvm != (p.format.name == "libsvm") {
			return differf(name, "that is %s, and this is %s", first.name, p.format.name)
		}
		if s.openBase {
			p.options.IndexBase = proto.Int32(0)
		}
		if p.keys != nil {
			f.warn("key=value folders give columns only to tables, so %s is left out", list(keyNames(p.keys), quote))
		}
		if err := p.format.read(p.reader); err != nil {
			return err
		}
		left = p.choice
		if f.share.scans() {
			return cmp.Or(f.share.putRows(&p.out), f.finish(p))
		}
		return cmp.Or(s.add(&p.out), f.finish(p))
	})
	switch {
	case err != nil:
		return err
	case f.share.scans():
		return f.endScan(nil)
	case s.first == nil && f.share.hasPiece():
		return ErrNoRows
	case s.first == nil:
		return badf("none of the %d parts has a row of values", len(f.files))
	}
	f.choice = left
	return s.assemble()
}

// compare says how a part differs from the first.
func (s *stack) compare(m *spool.Parts) error {
	first := s.first
	sameTarget := func(a, b *pb.Target) bool { return proto.Equal(a, b) }
	switch {
	case m.Data.Cols != first.Data.Cols && !s.libsvm:
		return differf(s.firstName, "it has %d columns, not %d", m.Data.Cols, first.Data.Cols)
	case m.Data.Sparse() != first.Data.Sparse():
		return differf(s.firstName, "only one of them is sparse")
	case !slices.Equal(m.ColNames, first.ColNames):
		return differf(s.firstName, "its columns are %s, not %s", listOrNone(m.ColNames), listOrNone(first.ColNames))
	case (m.RowNames == nil) != (first.RowNames == nil):
		return differf(s.firstName, "only one of them names its rows")
	case (m.Targets == nil) != (first.Targets == nil) || !slices.EqualFunc(m.TargetInfo, first.TargetInfo, sameTarget):
		return differf(s.firstName, "their targets, or the classes of those, are not the same")
	}
	return nil
}

func (s *stack) add(m *spool.Parts) error {
	if m.Data == nil || m.Text != nil {
		return badf("labels and pairs of ids are read from several parts only as tables: save the parts as .csv")
	} else if m.Data.Rows == 0 {
		return nil
	}
	s.first = cmp.Or(s.first, new(*m))
	top := s.rows
	s.rows, s.cols, s.duplicates = s.rows+m.Data.Rows, max(s.cols, m.Data.Cols), s.duplicates+m.Data.Duplicates
	s.out.RowNames = append(s.out.RowNames, m.RowNames...)
	if err := cmp.Or(s.compare(m), s.config.CheckShape(s.rows, 0, s.rows)); err != nil {
		return err
	}
	err := m.Data.Each(s.ctx, func(b *blocks.Block) error {
		if !b.Sparse() {
			return s.built.Dense.Append(b.Values...)
		}
		for e := range b.All() {
			s.built.Sparse.Add(int32(top+b.First+e.Row), int32(e.Col), e.Value)
		}
		s.hasIndexZero = s.hasIndexZero || s.openBase && slices.Contains(b.Indices, 0)
		return s.built.Sparse.Err()
	})
	if err != nil || m.Targets == nil {
		return err
	}
	return m.Targets.Each(s.ctx, func(b *blocks.Block) error { return s.built.Targets.Append(b.Values...) })
}

func (s *stack) assemble() error {
	out := &s.out
	out.ColNames, out.TargetInfo, out.Reading.IndexBase = s.first.ColNames, s.first.TargetInfo, s.first.Reading.IndexBase
	layout := spool.Layout{Rows: s.rows, Cols: s.cols}
	if s.hasIndexZero && s.files == nil {
		s.assume("%s", zeroBaseNote)
	} else if s.hasIndexZero {
		s.assume("feature indices start at 0, since a part holds index 0")
	} else if s.openBase {
		s.assume("feature indices start at 1; --index-base 0 says otherwise")
		layout.ColBase, layout.Cols, out.Reading.IndexBase = 1, max(0, s.cols-1), proto.Int32(1)
	}
	if err := s.built.Finish(s.ctx, out, layout, s.first.Data.Sparse(), s.first.TargetCols()); err != nil {
		return err
	}
	out.Data.Duplicates = s.duplicates
	return nil
}
