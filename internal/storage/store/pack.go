package store

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

	"golang.org/x/sync/errgroup"
	"google.golang.org/protobuf/proto"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/storage/pack"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const (
	copyBytes = 1 << 20
	// opensAtOnce hides an object store's latency when a pack has many parts.
	opensAtOnce = 16
)

func partKey(prefix string, part int) string { return fmt.Sprintf("%s/part-%04d", prefix, part) }

// PutPart writes one worker's pieces of a checkpoint or a result.
func (s *Store) PutPart(ctx context.Context, prefix string, part int, pieces []pack.Piece) error {
	size := 4 << 10 // for the index
	for _, piece := range pieces {
		size += len(piece.Data)
	}
	return s.put(ctx, partKey(prefix, part), func(w io.Writer) error {
		buffered := bufio.NewWriterSize(w, min(size, copyBytes))
		if err := pack.Write(buffered, pieces); err != nil {
			return err
		}
		return buffered.Flush()
	})
}

// A Pack reads the parts that the workers of one epoch wrote. It implements pack.Source.
type Pack struct {
	ctx     context.Context
	store   *Store
	entries []located // by index
}

type located struct {
	pack.Entry
	key string
}

// OpenPack reads the parts' indexes. ctx also bounds the pack's later reads.
func (s *Store) OpenPack(ctx context.Context, prefix string, parts int) (*Pack, error) {
	indexes := make([][]located, parts)
	var opens errgroup.Group
	opens.SetLimit(opensAtOnce)
	for part := range parts {
		opens.Go(func() error {
			key := partKey(prefix, part)
			r, err := s.open(ctx, key, 0, -1)
			if err != nil {
				return err
			}
			defer r.Close()
			entries, err := pack.ReadIndex(r, r.Size())
			for _, entry := range entries {
				indexes[part] = append(indexes[part], located{entry, key})
			}
			return packError(key, err)
		})
	}
	if err := opens.Wait(); err != nil {
		return nil, err
	}
	p := &Pack{ctx: ctx, store: s, entries: slices.Concat(indexes...)}
	slices.SortStableFunc(p.entries, func(a, b located) int { return cmp.Compare(a.Index, b.Index) })
	return p, nil
}

func packError(key string, err error) error {
	if errors.Is(err, pack.ErrChecksum) || errors.Is(err, pack.ErrFormat) {
		return fmt.Errorf("%s %w: %w", key, ErrDamaged, err)
	}
	return err
}

func (p *Pack) series(name string, first, end int) []located {
	var found []located
	for _, e := range p.entries {
		if e.Name == name && first <= e.Index && e.Index < end {
			found = append(found, e)
		}
	}
	return found
}

// Size returns the bytes of a series.
func (p *Pack) Size(name string) int64 {
	var size int64
	for _, e := range p.series(name, 0, math.MaxInt) {
		size += e.Size
	}
	return size
}

// Read implements pack.Source.
func (p *Pack) Read(name string, first, end int) ([]pack.Piece, error) {
	entries := p.series(name, first, end)
	var all bytes.Buffer
	if err := p.copyTo(&all, entries); err != nil {
		return nil, err
	}
	pieces := make([]pack.Piece, len(entries))
	for k, e := range entries {
		pieces[k] = pack.Piece{Name: name, Index: e.Index, Data: all.Next(int(e.Size))}
	}
	return pieces, nil
}

// Stream writes a whole series to w in bounded memory.
func (p *Pack) Stream(w io.Writer, name string) error {
	return p.copyTo(w, p.series(name, 0, math.MaxInt))
}

// copyTo reads each run of neighbouring entries with one request.
func (p *Pack) copyTo(w io.Writer, entries []located) error {
	var largest int64
	for _, e := range entries {
		largest = max(largest, e.Size)
	}
	buffer := make([]byte, min(largest, copyBytes))
	for len(entries) > 0 {
		first, size, n := entries[0], int64(0), 0
		for ; n < len(entries) && entries[n].key == first.key && entries[n].Offset == first.Offset+size; n++ {
			size += entries[n].Size
		}
		if size > 0 {
			if err := p.copyRun(w, entries[:n], size, buffer); err != nil {
				return err
			}
		}
		entries = entries[n:]
	}
	return nil
}

func (p *Pack) copyRun(w io.Writer, run []located, size int64, buffer []byte) error {
	r, err := p.store.open(p.ctx, run[0].key, run[0].Offset, size)
	if err != nil {
		return err
	}
	defer r.Close()
	for _, e := range run {
		if err := e.Copy(w, r, buffer); err != nil {
			return packError(e.key, err)
		}
	}
	return nil
}

// The result message is a pack of one piece beside the packs of its arrays, for the sake of the checksum.
const resultName = "result"

// PutResult writes a result's message beside its arrays.
func (s *Store) PutResult(ctx context.Context, prefix string, result *pb.Result) error {
	data, err := proto.Marshal(result)
	if err != nil {
		return err
	}
	return s.PutPart(ctx, prefix+"/"+resultName, 0, []pack.Piece{{Name: resultName, Data: data}})
}

// Result reads a result's message.
func (s *Store) Result(ctx context.Context, prefix string) (*pb.Result, error) {
	p, err := s.OpenPack(ctx, prefix+"/"+resultName, 1)
	if err != nil {
		return nil, err
	}
	var data bytes.Buffer
	if err := p.Stream(&data, resultName); err != nil {
		return nil, err
	}
	result := &pb.Result{}
	if err := proto.Unmarshal(data.Bytes(), result); err != nil {
		return nil, fmt.Errorf("%s %w: %w", prefix, ErrDamaged, err)
	}
	if result.GetFormatVersion() > fit.FormatVersion {
		return nil, fmt.Errorf("the result has format %d: upgrade blockstep to read it", result.GetFormatVersion())
	}
	return result, nil
}
