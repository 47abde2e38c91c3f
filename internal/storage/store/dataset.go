package store

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"

	"google.golang.org/protobuf/encoding/protojson"

	"github.com/blockstep/blockstep/blocks"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// Series is one of the matrices that a data set keeps in blocks.
type Series int

const (
	// Rows is the matrix itself.
	Rows Series = iota
	// Targets is dense, and cut at the same rows as Rows.
	Targets
)

func (s Series) String() string { return [...]string{"rows", "targets"}[s] }

// A Dataset is a stored matrix. It is safe for concurrent use.
type Dataset struct {
	store    *Store
	prefix   string
	info     *pb.Dataset
	manifest datasetManifest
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

// Bytes returns the size of its blocks and names in the store.
func (d *Dataset) Bytes() (size int64) {
	for _, file := range slices.Concat(d.manifest.Rows.Files, d.manifest.Targets.Files) {
		size += file.Size
	}
	if names := d.manifest.Names; names != nil {
		size += names.Size
	}
	return size
}

func (d *Dataset) index(series Series) *seriesIndex {
	if series == Targets {
		return &d.manifest.Targets
	}
	return &d.manifest.Rows
}

// Partition returns the cuts of a series.
func (d *Dataset) Partition(series Series) blocks.Partition { return d.index(series).partition() }

// Load returns blocks firstBlock to endBlock-1 of a series, joined. The targets of
// a data set that has none have no columns.
func (d *Dataset) Load(ctx context.Context, series Series, firstBlock, endBlock int) (*blocks.Block, error) {
	index := d.index(series)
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
