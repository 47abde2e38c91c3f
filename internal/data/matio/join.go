package matio

import (
	"context"
	"math"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/spool"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// A Join gives a reading the rows that were scanned in pieces, in place of those that it would parse.
type Join struct {
	// Each visits the pieces of a table or of LIBSVM in order. It gives eachRun for a piece's runs, which may be changed.
	Each func(visit func(f *Fragment, eachRun func(func(*Run) error) error) error) error
	// Triplets stands in its place for those.
	Triplets *Triplets
}

// Triplets are entries whose ids an IDMerger has numbered. They may be any rows of the whole.
type Triplets struct {
	Facts
	RowNames, ColNames []string
	// Grid goes to the reading, which closes it. For Input.Pairs there are Entries instead.
	Grid    *spool.Grid
	Entries []spool.Entry
}

// takeFacts leaves a reader as if it had parsed the rows itself. parser may be nil.
func (r *reader) takeFacts(f Facts, parser *numberParser) error {
	for _, note := range f.Assumptions {
		r.assume("%s", note)
	}
	for _, note := range f.Warnings {
		r.warn("%s", note)
	}
	if f.Point && parser != nil && !parser.settled {
		parser.settle('.', "")
	}
	// From here on, a folder keeps its parts' notes only by chance.
	if len(f.Assumptions) > 0 && len(r.out.Reading.GetAssumptions()) >= maxNotes/2 {
		return ErrNeedsWhole
	}
	return nil
}

// join is scan, from the fragments. A word gets the code of its first appearance in the whole table.
func (t *tableReader) join() (err error) {
	built := spool.NewBuilder(t.config)
	defer built.Close()
	var facts Facts
	rows := 0
	err = t.share.join.Each(func(f *Fragment, eachRun func(func(*Run) error) error) error {
		featureCodes := t.mergeFields(f)
		targetCodes, err := t.mergeLabels(f)
		if err != nil {
			return err
		} else if err := facts.merge(f.Facts, t.config.MaxEntries); err != nil {
			return err
		}
		return eachRun(func(run *Run) error {
			rows, t.out.RowNames = rows+run.Data.Rows, append(t.out.RowNames, run.RowNames...)
			if run.Targets != nil {
				if err := built.Targets.Append(recode(run.Targets, targetCodes)...); err != nil {
					return err
				}
			}
			return built.Dense.Append(recode(run.Data, featureCodes)...)
		})
	})
	if err != nil {
		return err
	}
	if err := t.finishRows(built, rows); err != nil {
		return err
	}
	return t.takeFacts(facts, t.parser)
}

// mergeFields returns, by column, the whole table's code for each of the fragment's.
func (t *tableReader) mergeFields(f *Fragment) [][]int {
	codes := make([][]int, len(t.features))
	for k, field := range t.survey.Fields {
		// A column of both words and numbers will be refused.
		if own := field.Merge(&f.Fields[k]); f.Fields[k].Numbers == 0 {
			codes[field.At] = own
		}
	}
	return codes
}

func (t *tableReader) mergeLabels(f *Fragment) ([][]int, error) {
	codes := make([][]int, len(t.targets))
	for k, labels := range t.labels {
		for at, word := range f.Labels[k].Words {
			code := labels.Code(word)
			if code == maxClasses || labels.Overflow {
				return nil, ErrNeedsWhole
			} else if code == len(labels.values) {
				labels.values = append(labels.values, f.Labels[k].Values[at])
			}
			codes[k] = append(codes[k], code)
		}
	}
	return codes, nil
}

func recode(b *blocks.Block, codes [][]int) []float64 {
	for j, code := range codes {
		for at := j; len(code) > 0 && at < len(b.Values); at += b.Cols {
			if value := b.Values[at]; !math.IsNaN(value) {
				b.Values[at] = float64(code[int(value)])
			}
		}
	}
	return b.Values
}

func (t *tripletReader) join() error {
	given := t.share.join.Triplets
	if t.pairs {
		pairs := t.newPairList()
		for _, e := range given.Entries {
			ids := [2]string{given.RowNames[e.Row]}
			if len(pairs.ids) > 1 {
				ids[1] = given.ColNames[e.Col]
			}
			pairs.add(e.Value, ids[:]...)
		}
		t.setPairs(pairs)
	} else {
		t.out.Data, t.out.RowNames, t.out.ColNames = given.Grid, given.RowNames, given.ColNames
	}
	return t.takeFacts(given.Facts, t.parser)
}

// join stacks the runs of LIBSVM, which were read as its parts would be.
func (s *stack) join() error {
	var facts Facts
	base := s.options.IndexBase
	if s.openBase {
		base = new(int32(0))
	}
	err := s.share.join.Each(func(f *Fragment, eachRun func(func(*Run) error) error) error {
		s.duplicates += f.Duplicates
		if err := facts.merge(f.Facts, s.config.MaxEntries); err != nil {
			return err
		}
		return eachRun(func(run *Run) error {
			m := &spool.Parts{Data: spool.FromBlock(s.config, run.Data), Reading: &pb.Reading{IndexBase: base}}
			if run.Targets != nil {
				m.Targets = spool.FromBlock(s.config, run.Targets)
			}
			if s.first != nil && s.compare(m) != nil { // Only a lone reader knows which files those are.
				return ErrNeedsWhole
			}
			return s.add(m)
		})
	})
	if err != nil {
		return err
	} else if s.first == nil {
		return ErrNeedsWhole
	} else if err := s.takeFacts(facts, nil); err != nil {
		return err
	}
	return s.assemble()
}

// An IDMerger numbers the ids of the fragments of triplets.
type IDMerger struct {
	in      Input
	indexes [2]*idIndex
	facts   Facts
}

// NewIDMerger takes the input that was scanned, but does not read it.
func NewIDMerger(in Input) *IDMerger { return &IDMerger{in: in, indexes: newIDIndexes(in.Options)} }

// Add takes the next fragment, and returns the number of each of its row and column ids, by first appearance.
func (m *IDMerger) Add(f *Fragment) (numbers [2][]int32, err error) {
	for k, ids := range f.IDs {
		index := m.indexes[k]
		if len(index.ids)+len(ids.Numbers) > spool.MaxSide {
			return numbers, ErrNeedsWhole
		}
		numbers[k] = make([]int32, len(ids.Numbers))
		for at, number := range ids.Numbers {
			i := id{number: number}
			if ids.Words != nil {
				i.word = ids.Words[at]
			}
			numbers[k][at] = index.add(i)
		}
	}
	return numbers, m.facts.merge(f.Facts, m.in.MaxBytes)
}

// Rows returns how many row ids have a number.
func (m *IDMerger) Rows() int { return len(m.indexes[0].ids) }

// Finish returns the ids without entries, and the row and column of each number. They are sorted, unless they are
// those of Input.Pairs.
func (m *IDMerger) Finish(ctx context.Context) (all *Triplets, layout spool.Layout) {
	r := &reader{ctx: ctx, options: m.in.Options}
	r.out = spool.Parts{Reading: &pb.Reading{}, Rule: r.options.GetDuplicates()}
	if m.in.Pairs {
		r.out.RowNames, layout.RowOf = m.indexes[0].inOrder()
		r.out.ColNames, layout.ColOf = m.indexes[1].inOrder()
		layout.Rows, layout.Cols = len(r.out.RowNames), len(r.out.ColNames)
	} else {
		layout = r.nameEntries(m.indexes)
	}
	m.facts.Warnings = r.out.Reading.GetWarnings()
	return &Triplets{Facts: m.facts, RowNames: r.out.RowNames, ColNames: r.out.ColNames}, layout
}

func (x *idIndex) inOrder() (names []string, place []int32) {
	return mapped(x.ids, id.String), mapped(span(0, len(x.ids)), func(k int) int32 { return int32(k) })
}
