package store

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"sync/atomic"

	"google.golang.org/protobuf/encoding/protojson"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/spool"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// Series is one of the matrices that a data set keeps in blocks.
type Series int

const (
	// Rows is the matrix itself.
	Rows Series = iota
	// Columns is its transpose, which exists once MakeColumns has run.
	Columns
	// Targets is dense, and cut at the same rows as Rows.
	Targets
)

func (s Series) String() string { return [...]string{"rows", "columns", "targets"}[s] }

// A Dataset is a stored matrix. It is safe for concurrent use.
type Dataset struct {
	store    *Store
	prefix   string
	info     *pb.Dataset
	manifest datasetManifest
	columns  atomic.Pointer[seriesIndex]
}

// OpenDataset reads the manifest of the data set below a prefix.
func (s *Store) OpenDataset(ctx context.Context, prefix string) (*Dataset, error) {
	d := &Dataset{store: s, prefix: prefix, info: &pb.Dataset{}}
	if err := getSealed(ctx, s, prefix+datasetManifestName, &d.manifest); err != nil {
		return nil, err
	}
	if err := (protojson.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(d.manifest.Info, d.info); err != nil {
		return nil, fmt.Errorf("%s%s %w: %w", prefix, datasetManifestName, ErrDamaged, err)
	}
	return d, nil
}

// Info describes the data set. The caller must not change it.
func (d *Dataset) Info() *pb.Dataset { return d.info }

func (d *Dataset) index(ctx context.Context, series Series) (*seriesIndex, error) {
	switch series {
	case Rows:
		return &d.manifest.Rows, nil
	case Targets:
		return &d.manifest.Targets, nil
	}
	if index := d.columns.Load(); index != nil {
		return index, nil
	}
	index := &seriesIndex{}
	if err := getSealed(ctx, d.store, d.prefix+columnsManifestName, index); err != nil {
		return nil, err
	}
	d.columns.Store(index)
	return index, nil
}

// Partition returns the cuts of a series.
func (d *Dataset) Partition(ctx context.Context, series Series) (blocks.Partition, error) {
	index, err := d.index(ctx, series)
	if err != nil {
		return blocks.Partition{}, err
	}
	return index.partition(), nil
}

// Load returns blocks firstBlock to endBlock-1 of a series, joined. The targets of
// a data set that has none have no columns.
func (d *Dataset) Load(ctx context.Context, series Series, firstBlock, endBlock int) (*blocks.Block, error) {
	index, err := d.index(ctx, series)
	if err != nil {
		return nil, err
	}
	p := index.partition()
	if index.Files == nil && 0 <= firstBlock && firstBlock <= endBlock && endBlock <= p.Blocks() {
		lo, hi := p.Bounds[firstBlock], p.Bounds[endBlock]
		return &blocks.Block{First: lo, Rows: hi - lo, Cols: index.Cols}, nil
	}

	// One ranged read serves all the blocks that share an object.
	object := io.NopCloser(nil)
	defer func() { _ = object.Close() }()
	var key string
	buffered := bufio.NewReader(nil)
	b, err := p.Read(firstBlock, endBlock, index.Cols, index.Sparse, func(k int) (io.Reader, error) {
		file := index.Files[k]
		if key == d.prefix+"/"+file.Object {
			return buffered, ctx.Err()
		}
		key = d.prefix + "/" + file.Object
		var length int64
		for ; k < endBlock && index.Files[k].Object == file.Object; k++ {
			length += index.Files[k].Size
		}
		next, err := d.store.open(ctx, key, file.Offset, length)
		if err != nil {
			return nil, err
		}
		_ = object.Close()
		object = next
		buffered.Reset(object)
		return buffered, nil
	})
	if errors.Is(err, blocks.ErrDamaged) {
		return nil, fmt.Errorf("%s %w: %s, %w", key, ErrDamaged, series, err)
	} else if err != nil {
		return nil, fmt.Errorf("data set %s: %s, %w", d.info.GetId(), series, err)
	}
	return b, nil
}

// Names returns the names of the rows and of the columns; either may be nil.
func (d *Dataset) Names(ctx context.Context) (rows, cols []string, err error) {
	file := d.manifest.Names
	if file == nil {
		return nil, nil, nil
	}
	key := d.prefix + "/" + file.Object
	data, err := d.store.get(ctx, key, file.Offset, file.Size)
	if err != nil {
		return nil, nil, err
	}
	var names datasetNames
	if crc32.ChecksumIEEE(data) != d.manifest.NamesChecksum || json.Unmarshal(data, &names) != nil {
		return nil, nil, fmt.Errorf("%s %w: the checksum of the names is wrong", key, ErrDamaged)
	}
	return names.Rows, names.Cols, nil
}

// transposeAtOnce is the most entries that MakeColumns transposes in memory.
var transposeAtOnce int64 = 1 << 22

// MakeColumns stores the Columns series, unless it is there. Any two runs write the
// same bytes, each object appears whole, and the manifest comes last: so runs may
// overlap, or die.
func (d *Dataset) MakeColumns(ctx context.Context, tempDir string) error {
	if _, err := d.index(ctx, Columns); !errors.Is(err, ErrMissing) && !errors.Is(err, ErrDamaged) {
		return err
	}
	transpose, err := d.transpose(ctx, spool.Config{TempDir: tempDir})
	if err != nil {
		return err
	}
	defer transpose.Close()
	objects := &objectPacker{store: d.store, prefix: d.prefix, stem: "columns"}
	index := objects.addSeries(transpose, transpose.Partition(), nil)
	if err := objects.flush(ctx); err != nil {
		return err
	}
	return putSealed(ctx, d.store, d.prefix+columnsManifestName, index)
}

func (d *Dataset) transpose(ctx context.Context, config spool.Config) (*spool.Grid, error) {
	count := len(d.manifest.Rows.Entries)
	if d.info.GetSummary().GetEntries() <= transposeAtOnce {
		whole, err := d.Load(ctx, Rows, 0, count)
		if err != nil {
			return nil, err
		}
		return spool.FromBlock(config, whole.Transpose()), nil
	}
	return spool.Transposed(ctx, config, int(d.info.GetRows()), int(d.info.GetCols()), d.info.GetSparse(),
		func(ctx context.Context, visit func(*blocks.Block) error) error {
			for k := range count {
				if b, err := d.Load(ctx, Rows, k, k+1); err != nil {
					return err
				} else if err := visit(b); err != nil {
					return err
				}
			}
			return nil
		})
}
