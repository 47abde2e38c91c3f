package coordinator

import (
	"context"

	"google.golang.org/grpc/codes"

	"github.com/blockstep/blockstep/internal/control/clusterpb"
	"github.com/blockstep/blockstep/internal/data/ingest"
	"github.com/blockstep/blockstep/internal/data/spool"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func (l *leader) ingestLimits() ingest.Limits {
	return ingest.Limits{MaxBytes: l.config.MaxUploadBytes, TempDir: l.config.TempDir}
}

// addDataset stores and closes a matrix. The data set comes back pinned.
func (l *leader) addDataset(ctx context.Context, matrix *spool.Matrix, life lifetime) (*pb.Dataset, bool, error) {
	defer matrix.Close()
	prefix := l.hold(datasetsFolder, "data")
	info, err := l.store.PutDataset(ctx, prefix, matrix)
	if err != nil {
		l.letGo(prefix)
		l.discard(prefix)
		return nil, false, err
	}
	return l.nameDataset(ctx, info, prefix, callerOf(ctx).Name, life)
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

func datasetOwner(r *clusterpb.DatasetRecord) string { return r.GetDataset().GetOwner() }

// findDatasets returns the data sets that a caller names.
func (l *leader) findDatasets(ctx context.Context, ids []string) ([]*clusterpb.DatasetRecord, error) {
	return l.lookUpDatasets(ctx, ids, func(owner string) bool { return sees(ctx, owner) })
}

// inputsOf returns a job's data sets, which its owner saw when it was admitted.
func (l *leader) inputsOf(ctx context.Context, record *clusterpb.JobRecord) ([]*clusterpb.DatasetRecord, error) {
	return l.lookUpDatasets(ctx, record.GetDatasetIds(), func(string) bool { return true })
}

func (l *leader) lookUpDatasets(
	ctx context.Context, ids []string, seen func(owner string) bool,
) ([]*clusterpb.DatasetRecord, error) {
	records := make([]*clusterpb.DatasetRecord, len(ids))
	for k, id := range ids {
		l.mu.Lock()
		records[k] = l.datasets[id]
		l.mu.Unlock()
		if records[k] == nil || !seen(datasetOwner(records[k])) {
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
