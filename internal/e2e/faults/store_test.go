package faults

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/blockstep/blockstep/coordinator"
	"github.com/blockstep/blockstep/internal/storage/store"
	"github.com/blockstep/blockstep/internal/testutil/fakes3"
	"github.com/blockstep/blockstep/internal/testutil/testcluster"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
	"github.com/blockstep/blockstep/worker"
)

func flipLastByte(path string) error {
	data, err := os.ReadFile(path)
	if err != nil || len(data) == 0 {
		return err
	}
	data[len(data)-1] ^= 1
	// Writing in place would bring back a file that has just been removed.
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	return errors.Join(err, file.Close())
}

func TestADamagedBlockFailsWithItsName(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, coordinator.Config{}, 0)
	id := submit(t, c, job(1))
	c.AwaitJob(id, "its partition", func(j *pb.Job) bool { return j.GetMessage() != "" })
	var largest string
	var size int64
	testcluster.Check(t, filepath.WalkDir(c.Store, func(path string, entry fs.DirEntry, _ error) error {
		info, err := entry.Info()
		if err == nil && !entry.IsDir() && info.Size() > size {
			largest, size = path, info.Size()
		}
		return err
	}))
	testcluster.Check(t, flipLastByte(largest))
	c.AddWorker(worker.Config{})
	expectFailure(t, c, id, "damaged", filepath.Base(largest), "upload it again")
}

func TestChangingTheInputFileChangesNothing(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	path := filepath.Join(dir, "a.mtx")
	testcluster.Check(t, os.WriteFile(path, []byte("%%MatrixMarket matrix array real general\n2 2\n1\n2\n2\n4\n"), 0o600))
	c := testcluster.Start(t, coordinator.Config{AllowURLs: []string{"file://" + filepath.ToSlash(dir)}}, 0)
	id := submit(t, c, &pb.SubmitJobRequest{
		Input: &pb.Input{Source: &pb.Input_Url{Url: "file://" + filepath.ToSlash(path)}},
		Model: &pb.SubmitJobRequest_Nmf{Nmf: &pb.Nmf{Rank: 1}},
	})
	testcluster.Check(t, os.WriteFile(path, []byte("%%MatrixMarket matrix array real general\n2 2\n1\n0\n0\n1\n"), 0o600))
	c.AddWorker(worker.Config{})
	ended, err := c.Wait(t.Context(), id)
	if err != nil || ended.GetProgress().GetRelativeError() > 1e-6 {
		t.Errorf("the rank-one matrix was not the one fitted: %v, %v", ended, err)
	}
}

func TestAWorkerWithAnotherStoreIsTold(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, coordinator.Config{}, 0)
	stranger := c.AddWorker(worker.Config{Store: t.TempDir()})
	<-stranger.Done()
	if err := stranger.Close(); !errors.Is(err, store.ErrForeign) || !strings.Contains(err.Error(), "--store") {
		t.Errorf("got %v", err)
	}
}

func TestANewEtcdLeavesAnOldClustersFilesAlone(t *testing.T) {
	t.Parallel()
	old := testcluster.Start(t, coordinator.Config{}, 1)
	id := submit(t, old, job(1))
	expectUndisturbed(t, old, id)
	fresh := testcluster.New(t)
	fresh.Store = old.Store
	fresh.AddCoordinator(coordinator.Config{})
	fresh.AddWorker(worker.Config{})
	expectUndisturbed(t, fresh, submit(t, fresh, job(1)))
	expectUndisturbed(t, old, id)
}

func TestS3(t *testing.T) {
	parameters := fakes3.Start(t)
	hurry := slowDown(t)
	c := testcluster.New(t)
	c.Store = "s3://" + fakes3.Bucket + "/folder" + parameters
	c.AddCoordinator(coordinator.Config{})
	victim := c.AddWorker(worker.Config{})
	c.AddWorker(worker.Config{})
	id := underWay(t, c, 2)
	testcluster.Check(t, victim.Close())
	hurry()
	expectUndisturbed(t, c, id, "resumed")

	bucket, err := store.Open(t.Context(), c.Store)
	testcluster.Check(t, err)
	defer bucket.Close()
	root, err := etcdRoot(t, c)
	testcluster.Check(t, err)
	testcluster.Check(t, c.Delete(t.Context(), id))
	testcluster.Await(t, "the result to go", func() bool {
		results, err := bucket.Folders(t.Context(), root+"/results")
		return err == nil && len(results) == 0
	})
	if datasets, err := bucket.Folders(t.Context(), root+"/datasets"); len(datasets) > 1 || err != nil {
		t.Errorf("the data sets are %v: %v", datasets, err)
	}
}
