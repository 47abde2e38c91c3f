package blocks

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
)

func randomBlock(random *rand.Rand, rows, cols int) *Block {
	b := &Block{Rows: rows, Cols: cols}
	for range rows * cols {
		b.Values = append(b.Values, float64(random.IntN(3)*random.IntN(100)))
	}
	return b
}

func nonzero(value float64) bool { return value != 0 }

func same(t *testing.T, what string, want, got *Block) {
	t.Helper()
	if diff := cmp.Diff(want, got, cmpopts.EquateEmpty()); diff != "" {
		t.Fatalf("%s: %s", what, diff)
	}
}

func TestDenseAndSparseFormsAgree(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 20 {
		dense := randomBlock(random, 1+random.IntN(70), random.IntN(12))
		sparse, transpose := dense.Compress(nonzero), dense.Transpose()
		for at, value := range dense.Values {
			if i, j := at/dense.Cols, at%dense.Cols; transpose.Values[j*dense.Rows+i] != value {
				t.Fatalf("the transpose misplaces (%d, %d)", i, j)
			}
		}
		lo := random.IntN(dense.Rows)
		same(t, "dense", dense, sparse.Dense())
		same(t, "transpose", transpose.Compress(nonzero), sparse.Transpose())
		same(t, "slice", dense.Slice(lo, dense.Rows).Compress(nonzero), sparse.Slice(lo, dense.Rows))
	}
}

func TestPartitionCoversAndBalances(t *testing.T) {
	for _, rows := range []int{1, 2, 9, 100, 5000, 100000} {
		entries := func(row int) int { return row * 7919 % 50 }
		p := NewPartition(rows, entries)
		if p.Bounds[0] != 0 || p.Bounds[p.Blocks()] != rows || len(p.Bounds) != p.Blocks()+1 {
			t.Fatalf("%d rows are cut at %v", rows, p.Bounds)
		}
		for k, stored := range p.Entries {
			for i := p.Bounds[k]; i < p.Bounds[k+1]; i++ {
				stored -= int64(entries(i))
			}
			if stored != 0 || p.Bounds[k] >= p.Bounds[k+1] {
				t.Fatalf("%d rows: block %d is empty or miscounted", rows, k)
			}
		}
		if rows >= 5000 && slices.Max(p.Entries) > 2*slices.Min(p.Entries) {
			t.Errorf("%d rows: uneven blocks %v", rows, p.Entries)
		}
		for _, workers := range []int{1, 2, 7, 100} {
			first := p.Assign(workers)
			if len(first) != workers+1 || first[0] != 0 || first[workers] != p.Blocks() || !slices.IsSorted(first) {
				t.Errorf("%d rows, %d workers: %v", rows, workers, first)
			}
		}
	}
}

func fileOf(t testing.TB, b *Block) []byte {
	var file bytes.Buffer
	if n, err := b.WriteTo(&file); err != nil || int(n) != file.Len() {
		t.Fatalf("wrote %d of %d bytes: %v", n, file.Len(), err)
	}
	return file.Bytes()
}

func TestFilesJoin(t *testing.T) {
	dense := randomBlock(rand.New(rand.NewPCG(1, 2)), 40, 6)
	for _, b := range []*Block{dense, dense.Compress(nonzero)} {
		p := NewPartition(b.Rows, func(row int) int { _, values := b.Row(row); return len(values) })
		got, err := p.Read(2, 6, b.Cols, b.Sparse(), func(k int) (io.Reader, error) {
			return bytes.NewReader(fileOf(t, b.Slice(p.Bounds[k], p.Bounds[k+1]))), nil
		})
		if err != nil {
			t.Fatal(err)
		}
		same(t, "joined", b.Slice(p.Bounds[2], p.Bounds[6]), got)
		if _, err := p.Read(3, 99, b.Cols, b.Sparse(), nil); err == nil {
			t.Error("read blocks that the partition lacks")
		}
	}
}

var goldenBlock = &Block{
	First: 5, Rows: 2, Cols: 3, Starts: []int{0, 2, 2}, Indices: []int32{0, 2}, Values: []float64{1, -2},
}

func TestAllYieldsTheStoredEntries(t *testing.T) {
	for b, want := range map[*Block][]Entry{
		goldenBlock:                     {{0, 0, 1}, {0, 2, -2}},
		goldenBlock.Dense().Slice(0, 1): {{0, 0, 1}, {0, 1, 0}, {0, 2, -2}},
	} {
		if got := slices.Collect(b.All()); !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	}
}

const goldenFile = "BSBK\x01\x00\x00\x00\x01\x00\x00\x00" +
	"\x05\x00\x00\x00\x02\x00\x00\x00\x03\x00\x00\x00\x02\x00\x00\x00\x00\x00\x00\x00" +
	"\x02\x00\x00\x00\x00\x00\x00\x00" + "\x00\x00\x00\x00\x02\x00\x00\x00" +
	"\x00\x00\x00\x00\x00\x00\xf0\x3f\x00\x00\x00\x00\x00\x00\x00\xc0" + "\x5d\xd6\xdc\x01"

func readGolden(file []byte) (*Block, error) {
	open := func(int) (io.Reader, error) { return bytes.NewReader(file), nil }
	return Partition{Bounds: []int{5, 7}, Entries: []int64{2}}.Read(0, 1, 3, true, open)
}

func TestFileGolden(t *testing.T) {
	if got := string(fileOf(t, goldenBlock)); got != goldenFile {
		t.Fatalf("the file is now %q", got)
	}
	got, err := readGolden([]byte(goldenFile))
	if err != nil {
		t.Fatal(err)
	}
	same(t, "golden", goldenBlock, got)
}

func TestDamageIsFound(t *testing.T) {
	var bad [][]byte
	for at := range len(goldenFile) {
		flipped := []byte(goldenFile)
		flipped[at] ^= 0x10
		bad = append(bad, flipped, []byte(goldenFile[:at]))
	}
	// A right checksum does not excuse indices that would lead a kernel out of its arrays.
	for _, indices := range [][]int32{{2, 0}, {1, 1}, {-1, 0}, {0, 3}} {
		b := *goldenBlock
		b.Indices = indices
		bad = append(bad, fileOf(t, &b))
	}
	for _, file := range bad {
		if _, err := readGolden(file); !errors.Is(err, ErrDamaged) {
			t.Fatalf("%q: %v", file, err)
		}
	}
}
