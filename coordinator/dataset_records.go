package coordinator

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/blockstep/blockstep/internal/control/cluster"
	"github.com/blockstep/blockstep/internal/control/clusterpb"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// Uploads of equal content share their blocks. A record's description never changes, and
// only a repeat of the same upload, by the same owner, gets the same record.

// unclaimedFor is how long a temporary data set waits for its job.
const unclaimedFor = time.Hour

var errDatasetInUse = errors.New("an unfinished job uses the data set")

// A lifetime says when a data set goes.
type lifetime int

const (
	untilDeleted lifetime = iota
	// whileNamed is for one that came inside a request: it goes with the record of its last job.
	whileNamed
	// whileNeeded is for a temporary one: it goes once its job cannot run again.
	whileNeeded
)

func uploadLifetime(temporary bool) lifetime {
	if temporary {
		return whileNeeded
	}
	return untilDeleted
}

func contentOf(d *pb.Dataset) string { return cmp.Or(d.GetContentId(), d.GetId()) }

// sameContent lists the records that share one content's blocks.
func (l *leader) sameContent(content string) []*clusterpb.DatasetRecord {
	return slices.DeleteFunc(l.allDatasets(), func(r *clusterpb.DatasetRecord) bool {
		return contentOf(r.GetDataset()) != content
	})
}

// nameDataset records the blocks that were written below a held prefix, and lets go of it. If their
// content is stored already, they mend any damage there and are dropped. info is the store's. The data
// set comes back pinned.
func (l *leader) nameDataset(
	ctx context.Context, info *pb.Dataset, written, owner string, life lifetime,
) (_ *pb.Dataset, created bool, err error) {
	var record *clusterpb.DatasetRecord
	defer func() {
		// A record whose write timed out may exist all the same, so its blocks stay held.
		if !errors.Is(err, cluster.ErrUnavailable) && l.ctx.Err() == nil {
			l.letGo(written)
			if err != nil || record.GetPrefix() != written {
				l.discard(written)
			}
		}
	}()
	unlock, err := l.datasetWrites.lock(ctx, contentOf(info))
	if err != nil {
		return nil, false, err
	}
	defer unlock()
	twins := l.sameContent(contentOf(info))
	record, earlier := recordFor(info, written, owner, life, twins)
	var more use
	if owner != "" && earlier == nil {
		data, err := l.store.OpenDataset(ctx, written)
		if err != nil {
			return nil, false, err
		}
		record.StoredBytes = data.Bytes()
		if !slices.ContainsFunc(twins, func(twin *clusterpb.DatasetRecord) bool { return datasetOwner(twin) == owner }) {
			more.bytes = record.GetStoredBytes()
		}
	}
	if record.GetPrefix() != written {
		mended, err := l.store.Mend(ctx, record.GetPrefix(), written)
		if err != nil {
			return nil, false, err
		} else if mended {
			l.log.Warn("an upload mended damaged blocks", "content", contentOf(info))
		}
	}
	err = l.withinQuota(ctx, owner, more, func() error { return l.putDataset(ctx, record, earlier) })
	return record.GetDataset(), earlier == nil, err
}

// putDataset stores a record unless it is as before, and pins it.
func (l *leader) putDataset(ctx context.Context, record, before *clusterpb.DatasetRecord) error {
	id := record.GetDataset().GetId()
	if !proto.Equal(record, before) {
		if err := l.term.PutDataset(l.ctx, record); err != nil {
			return err
		}
		l.audit(ctx, "stored", "dataset", id, "owner", datasetOwner(record))
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.datasets[id] = record
	l.pins[id]++
	return nil
}

// recordFor returns an upload's record, and the one that it takes the place of if the upload is a
// repeat. twins are the records of the same content.
func recordFor(
	info *pb.Dataset, written, owner string, life lifetime, twins []*clusterpb.DatasetRecord,
) (record, earlier *clusterpb.DatasetRecord) {
	content := contentOf(info)
	info = proto.CloneOf(info)
	info.Id, info.ContentId, info.Temporary, info.CreateTime = content, content, life == whileNeeded, timestamppb.Now()
	info.Owner = owner
	record = &clusterpb.DatasetRecord{
		FormatVersion: cluster.VersionFor(owner), Dataset: info, Prefix: written, Implicit: life == whileNamed,
	}
	taken := false
	for _, twin := range twins {
		if life != whileNeeded && sameUpload(twin.GetDataset(), info) {
			record = proto.CloneOf(twin)
			// An upload keeps for good what a job's request had brought.
			record.Implicit = twin.GetImplicit() && life == whileNamed
			return record, twin
		}
		record.Prefix, taken = twin.GetPrefix(), taken || twin.GetDataset().GetId() == content
	}
	// Programs may rely on the hash as the id of a first upload. To a user it would tell who was first.
	if taken || life == whileNeeded || owner != "" {
		info.Id = cluster.RandomID() + cluster.RandomID()
		record.FormatVersion = max(record.GetFormatVersion(), cluster.SharedDatasetVersion)
	}
	return record, nil
}

// sameUpload compares the descriptions of two data sets of equal content.
func sameUpload(a, b *pb.Dataset) bool {
	a = proto.CloneOf(a)
	a.Id, a.ContentId, a.CreateTime = b.GetId(), b.GetContentId(), b.GetCreateTime()
	return proto.Equal(a, b)
}

// deleteDataset removes a record, and the blocks if no other names them. It does
// nothing if the record has been replaced or deleted since it was read.
func (l *leader) deleteDataset(ctx context.Context, record *clusterpb.DatasetRecord) error {
	id, content := record.GetDataset().GetId(), contentOf(record.GetDataset())
	unlock, err := l.datasetWrites.lock(ctx, content)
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
	l.audit(ctx, "deleted", "dataset", id)
	shares := func(twin *clusterpb.DatasetRecord) bool { return twin.GetPrefix() == record.GetPrefix() }
	if !slices.ContainsFunc(l.sameContent(content), shares) {
		l.discard(record.GetPrefix())
	}
	return nil
}

// mayRunAgain reports whether a job still needs its data sets. One that failed may be tried again.
func mayRunAgain(j *pb.Job) bool {
	return !ended(j) || j.GetState() == pb.JobState_JOB_STATE_FAILED && !j.GetBadInput()
}

// expireDatasets deletes the data sets whose lifetime is over. leaving, which may be nil,
// is a job that needs its data sets no more, whatever its stored record says.
func (l *leader) expireDatasets(among []*clusterpb.DatasetRecord, leaving *job) error {
	named, needed := map[string]bool{}, map[string]bool{}
	for _, j := range l.allJobs() {
		for _, id := range j.stored().GetDatasetIds() {
			named[id], needed[id] = true, needed[id] || j != leaving && mayRunAgain(j.stored().GetJob())
		}
	}
	for _, record := range among {
		d := record.GetDataset()
		claimed := leaving != nil || named[d.GetId()] || time.Since(d.GetCreateTime().AsTime()) > unclaimedFor
		if record.GetImplicit() && !named[d.GetId()] || d.GetTemporary() && claimed && !needed[d.GetId()] {
			if err := l.deleteDataset(l.ctx, record); err != nil && !errors.Is(err, errDatasetInUse) {
				return err
			}
		}
	}
	return nil
}

// dropTemporaries deletes the temporary data sets of a job that will not run again.
func (l *leader) dropTemporaries(j *job) {
	var temporaries []*clusterpb.DatasetRecord
	l.mu.Lock()
	for _, id := range j.stored().GetDatasetIds() {
		if record := l.datasets[id]; record.GetDataset().GetTemporary() {
			temporaries = append(temporaries, record)
		}
	}
	l.mu.Unlock()
	if temporaries != nil {
		_ = l.expireDatasets(temporaries, j) // The sweeper tries again.
	}
}

// nameByContent puts the hashes of temporary data sets in the place of their ids, which
// end with the job, and leaves out the owner. A file then gives the same result on a server as without one.
func nameByContent(result *pb.Result, inputs []*clusterpb.DatasetRecord) {
	for _, input := range inputs {
		if d := input.GetDataset(); d.GetTemporary() {
			replaceText(result.GetParameters().ProtoReflect(), d.GetId(), d.GetContentId())
		}
	}
	if d := result.GetDataset(); d.GetTemporary() {
		d.Id, d.Temporary = d.GetContentId(), false
	}
	result.Dataset.Owner = ""
}

// replaceText changes the single fields, at any depth, that hold old.
func replaceText(m protoreflect.Message, old, replacement string) {
	for field, value := range m.Range {
		switch {
		case field.IsList() || field.IsMap():
		case field.Kind() == protoreflect.MessageKind:
			replaceText(value.Message(), old, replacement)
		case field.Kind() == protoreflect.StringKind && value.String() == old:
			m.Set(field, protoreflect.ValueOfString(replacement))
		}
	}
}
