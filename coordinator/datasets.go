package coordinator

import (
	"cmp"
	"context"
	"errors"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/blockstep/blockstep/internal/control/cluster"
	"github.com/blockstep/blockstep/internal/control/clusterpb"
	"github.com/blockstep/blockstep/internal/data/ingest"
	"github.com/blockstep/blockstep/internal/data/matio"
	"github.com/blockstep/blockstep/internal/data/spool"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

var errDatasetInUse = errors.New("an unfinished job uses the data set")

func (l *leader) ingestLimits() ingest.Limits {
	return ingest.Limits{MaxBytes: l.config.MaxUploadBytes, TempDir: l.config.TempDir}
}

func (l *leader) readURL(ctx context.Context, url string, options *pb.ReadOptions) (*spool.Matrix, error) {
	file, err := l.urls.Open(ctx, url, l.config.MaxUploadBytes)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	matrix, err := matio.Read(ctx, matio.Input{
		Data: matio.Source{Name: file.Name, R: file.Reader}, Options: options, TempDir: l.config.TempDir,
		MaxBytes: l.config.MaxUploadBytes,
	})
	if err == nil {
		matrix.Info().Name = cmp.Or(matrix.Info().GetName(), file.Name)
	}
	return matrix, err
}

// addDataset stores and closes a matrix, unless its content is there already.
// The data set comes back pinned.
func (l *leader) addDataset(ctx context.Context, matrix *spool.Matrix, implicit bool) (*pb.Dataset, bool, error) {
	defer matrix.Close()
	prefix, created := l.hold(datasetsFolder, "data"), false
	info, err := l.store.PutDataset(ctx, prefix, matrix)
	if err == nil {
		info.CreateTime = timestamppb.Now()
		created, err = l.nameDataset(ctx, &clusterpb.DatasetRecord{
			FormatVersion: cluster.FormatVersion, Dataset: info, Prefix: prefix, Implicit: implicit,
		})
	}
	// A record whose write timed out may exist all the same, so its blocks stay held.
	if errors.Is(err, cluster.ErrUnavailable) || l.ctx.Err() != nil {
		return nil, false, cmp.Or(err, errNoLeader)
	}
	l.letGo(prefix)
	if !created {
		l.discard(prefix)
	}
	return info, created, err
}

func (l *leader) nameDataset(ctx context.Context, record *clusterpb.DatasetRecord) (created bool, err error) {
	id := record.GetDataset().GetId()
	unlock, err := l.datasetWrites.lock(ctx, id)
	if err != nil {
		return false, err
	}
	defer unlock()
	l.mu.Lock()
	existing := l.datasets[id]
	l.mu.Unlock()
	if existing != nil {
		// The blocks stay, but results and predictions must follow the way in which this upload was read.
		info := record.GetDataset()
		info.Name = cmp.Or(info.GetName(), existing.GetDataset().GetName())
		info.CreateTime = existing.GetDataset().GetCreateTime()
		// An upload keeps for good what a job's request had brought.
		record.Prefix, record.Implicit = existing.GetPrefix(), existing.GetImplicit() && record.GetImplicit()
	}
	if !proto.Equal(record, existing) {
		if err := l.term.PutDataset(l.ctx, record); err != nil {
			return false, err
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.datasets[id] = record
	l.pins[id]++
	return existing == nil, nil
}

// pin keeps data sets from being deleted until unpin, whether they exist or not.
func (l *leader) pin(ids []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, id := range ids {
		l.pins[id]++
	}
}

func (l *leader) unpin(ids []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, id := range ids {
		l.pins[id]--
		if l.pins[id] == 0 {
			delete(l.pins, id)
		}
	}
}

func (l *leader) findDatasets(ctx context.Context, ids []string) ([]*clusterpb.DatasetRecord, error) {
	records := make([]*clusterpb.DatasetRecord, len(ids))
	for k, id := range ids {
		l.mu.Lock()
		records[k] = l.datasets[id]
		l.mu.Unlock()
		if records[k] == nil {
			return nil, l.notFound(ctx, "DATASET_NOT_FOUND", "data set", id, "datasets")
		}
	}
	return records, nil
}

// notFound first confirms the term: a replaced leader does not know what exists.
func (l *leader) notFound(ctx context.Context, reason, what, id, command string) error {
	if err := l.term.Confirm(ctx); err != nil {
		return err
	}
	return refusal(codes.NotFound, reason, "there is no %s %q: `blockstep %s list` shows them", what, id, command)
}

func infos(records []*clusterpb.DatasetRecord) []*pb.Dataset {
	all := make([]*pb.Dataset, len(records))
	for k, record := range records {
		all[k] = record.GetDataset()
	}
	return all
}

// deleteDataset does nothing if the record has been replaced or deleted since it was read.
func (l *leader) deleteDataset(ctx context.Context, record *clusterpb.DatasetRecord) error {
	id := record.GetDataset().GetId()
	unlock, err := l.datasetWrites.lock(ctx, id)
	if err != nil {
		return err
	}
	defer unlock()
	// It is hidden before it is deleted, so that no job can pin it in between.
	l.mu.Lock()
	current, inUse := l.datasets[id] == record, l.pins[id] > 0
	if current && !inUse {
		delete(l.datasets, id)
		l.held[record.GetPrefix()] = true
	}
	l.mu.Unlock()
	if !current {
		return nil
	} else if inUse {
		return errDatasetInUse
	}
	defer l.letGo(record.GetPrefix())
	if err := l.term.DeleteDataset(l.ctx, id); err != nil {
		l.mu.Lock()
		l.datasets[id] = record
		l.mu.Unlock()
		return err
	}
	_ = l.store.Remove(ctx, record.GetPrefix()) // The sweeper tries again.
	return nil
}
