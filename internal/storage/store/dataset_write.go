package store

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"io"
	"strings"
	"sync"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/blockstep/blockstep/blocks"
	"github.com/blockstep/blockstep/internal/data/spool"
	"github.com/blockstep/blockstep/internal/fault"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// maxInfoBytes keeps a Dataset message well inside one etcd request.
const maxInfoBytes = 200 << 10

// objectBytes is the size at which an object takes no more blocks. Blocks share
// objects because each object costs an fsync or a request.
var objectBytes int64 = 256 << 20

// PutDataset writes a matrix below a prefix, and returns its description with the id.
func (s *Store) PutDataset(ctx context.Context, prefix string, m *spool.Matrix) (*pb.Dataset, error) {
	info, err := boundedInfo(m.Info())
	if err != nil {
		return nil, err
	}
	objects := &objectPacker{store: s, prefix: prefix}
	data, targets := newContentHash(info.GetSummary()), newContentHash(info.GetTargetSummary())
	p := m.Data.Partition()
	manifest := &datasetManifest{
		Rows:    objects.addSeries(m.Data, p, data),
		Targets: seriesIndex{Bounds: p.Bounds, Entries: make([]int64, p.Blocks())},
	}
	if m.Targets != nil {
		for k := range p.Blocks() {
			manifest.Targets.Entries[k] = int64((p.Bounds[k+1] - p.Bounds[k]) * m.Targets.Cols)
		}
		manifest.Targets = objects.addSeries(m.Targets, manifest.Targets.partition(), targets)
	}
	if m.RowNames != nil || m.ColNames != nil {
		names, err := json.Marshal(datasetNames{Rows: m.RowNames, Cols: m.ColNames})
		if err != nil {
			return nil, err
		}
		manifest.Names, manifest.NamesChecksum = &objectRange{}, crc32.ChecksumIEEE(names)
		objects.files = append(objects.files, packedFile{manifest.Names, func(w io.Writer) (int64, error) {
			n, err := w.Write(names)
			return int64(n), err
		}})
	}
	if err := objects.flush(ctx); err != nil {
		return nil, err
	}

	info.FormatVersion, info.Id = datasetVersion, datasetID(m, data, targets)
	manifest.Info, err = (protojson.MarshalOptions{UseProtoNames: true}).Marshal(info)
	if err != nil {
		return nil, err
	}
	return info, putSealed(ctx, s, prefix+datasetManifestName, manifest)
}

// boundedInfo returns a copy that fits in etcd. It shortens only what is there to be shown.
func boundedInfo(full *pb.Dataset) (*pb.Dataset, error) {
	info := proto.CloneOf(full)
	clip := func(text *string) {
		const most = 1024
		if len(*text) > most {
			*text = (*text)[:most] + "..."
		}
		*text = strings.ToValidUTF8(*text, "?")
	}
	clip(&info.Name)
	for _, s := range []*pb.Summary{info.GetSummary(), info.GetTargetSummary()} {
		for _, cell := range []*pb.Cell{s.GetFirstMissing(), s.GetFirstNegative()} {
			if cell != nil {
				clip(&cell.RowName)
				clip(&cell.ColName)
			}
		}
	}
	for _, notes := range [][]string{info.GetReading().GetAssumptions(), info.GetReading().GetWarnings()} {
		for i := range notes {
			clip(&notes[i])
		}
	}
	if proto.Size(info) <= maxInfoBytes {
		return info, nil
	}
	classes := 0
	for _, target := range info.GetTargets() {
		classes += len(target.GetClasses())
	}
	return nil, fault.Inputf("input.targets", "the names of the %d targets and their %d distinct text labels "+
		"take more than the limit of %d KiB: check --target, or use shorter names or numbers as labels",
		len(info.GetTargets()), classes, maxInfoBytes>>10)
}

// An objectPacker lays files end to end in numbered objects.
type objectPacker struct {
	store   *Store
	prefix  string
	files   []packedFile
	scratch spool.Scratch
}

type packedFile struct {
	place *objectRange // set by flush
	write func(io.Writer) (int64, error)
}

// addSeries queues a grid's blocks. Each is added to the hashwhile it is written.
func (o *objectPacker) addSeries(g *spool.Grid, p blocks.Partition, content *contentHash) seriesIndex {
	index := seriesIndex{Cols: g.Cols, Sparse: g.Sparse(), Bounds: p.Bounds, Entries: p.Entries}
	index.Files = make([]objectRange, p.Blocks())
	hashed := 0 // A try that follows a failed one writes some blocks again.
	for k := range index.Files {
		o.files = append(o.files, packedFile{&index.Files[k], func(w io.Writer) (int64, error) {
			b, err := g.ReadWith(&o.scratch, p.Bounds[k], p.Bounds[k+1])
			if err != nil {
				return 0, err
			}
			content.unifyMissing(b)
			if k == hashed {
				hashed++
				var hashing sync.WaitGroup
				defer hashing.Wait()
				hashing.Go(func() { content.add(b) })
			}
			return b.WriteTo(w)
		}})
	}
	return index
}

func (o *objectPacker) flush(ctx context.Context) error {
	for number := 0; len(o.files) > 0; number++ {
		name := fmt.Sprint("rows-", number)
		left := o.files
		err := o.store.put(ctx, o.prefix+"/"+name, func(w io.Writer) error {
			o.files = left
			buffered := bufio.NewWriterSize(w, 64<<10)
			for offset := int64(0); len(o.files) > 0 && offset < objectBytes; o.files = o.files[1:] {
				size, err := o.files[0].write(buffered)
				if err := cmp.Or(err, ctx.Err()); err != nil {
					return err
				}
				*o.files[0].place = objectRange{Object: name, Offset: offset, Size: size}
				offset += size
			}
			return buffered.Flush()
		})
		if err != nil {
			return err
		}
	}
	return nil
}
