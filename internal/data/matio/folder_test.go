package matio

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/ulikunitz/xz"

	"github.com/blockstep/blockstep/internal/parts"
)

// folderOf takes names and contents in turn.
func folderOf(files ...string) *parts.Folder {
	var all []parts.File
	for file := range slices.Chunk(files, 2) {
		open := func(context.Context) (io.ReadCloser, error) { return io.NopCloser(strings.NewReader(file[1])), nil }
		all = append(all, parts.File{Name: file[0], Size: int64(len(file[1])), Open: open})
	}
	return &parts.Folder{Files: must(parts.Select(all, ""))}
}

func zipOf(files ...string) string {
	var packed bytes.Buffer
	archive := zip.NewWriter(&packed)
	for file := range slices.Chunk(files, 2) {
		must(io.WriteString(must(archive.Create(file[0])), file[1]))
	}
	_ = archive.Close()
	return packed.String()
}

func xzOf(content string) string {
	var packed bytes.Buffer
	w := must(xz.WriterConfig{DictCap: 4096}.NewWriter(&packed))
	must(io.WriteString(w, content))
	_ = w.Close()
	return packed.String()
}

const tenxMatrix = "%%MatrixMarket matrix coordinate integer general\n3 2 3\n1 1 5\n3 1 6\n2 2 7\n"

func TestFolders(t *testing.T) {
	type ab struct {
		A float64 `parquet:"a"`
		B float64 `parquet:"b"`
	}
	const ratings = "u,i,stars\n"
	for _, c := range []struct {
		name          string
		files         []string
		options, want string
	}{
		{"headers", []string{"2", "a,b\n5,6\n", "1", "a,b\n1,2\n3,4", "_SUCCESS", "", ".1.crc", "\x00"}, "",
			"[1 2; 3 4; 5 6] cols a|b"},
		{"no headers", []string{"1", "1,2\n", "2", "1,2\n3,4\n", "3", "5,\n"}, "", "[1 2; 1 2; 3 4; 5 NaN]"},
		{"one line each", []string{"1", "1,2\n", "2", "3,4\n"}, "", "[1 2; 3 4]"},
		{"empty parts", []string{"0", ratings, "1", "", "2", gzipped(""), "3", ratings + "x,7,1\n", "4", ratings + "w,8,2\n"},
			"triplets: true", "[_ 2; 1 _] rows w|x cols 7|8"},
		{"any format", []string{"0", parquetOf[ab](), "1", parquetOf(ab{1, 2}), "2", xzOf("b\ta\n4\t3\n"), "3", "a,b\n",
			"4", zipOf("x.csv", "a,b\n5,6\n"), "5", workbookOf("headed")}, "",
			"[1 2; 3 4; 5 6; 7 8] cols a|b ~ matched by name"},
		{"titles", []string{"1", "May\na,b\n1,2\n", "2", "June\na,b\n3,4\n"}, "", "[1 2; 3 4] cols a|b"},
		{"skip", []string{"1", "9,9\n1,2\n", "2", "9,9\n3,4\n"}, "skip: 1", "[1 2; 3 4]"},
		{"keys", []string{"y=20/k=a%2Fb/1", "a\n1\n", "y=21/k=c/1", "a\n2\n"}, `target: "k"`,
			"[1 20; 2 21] cols a|y y [0; 1] k=a/b|c"},
		{"a doubtful header", []string{"1", "5,2\n1,2\n", "2", "5,2\n3,4\n"}, "", "[5 2; 1 2; 5 2; 3 4] ~ --header"},
		{"libsvm from 1", []string{"1", "1 1:5\n", "2", "0\n", "3", "-1 3:6\n"}, "", "[5 _ _; _ _ _; _ _ 6] y [1; 0; -1]"},
		{"libsvm from 0", []string{"1", "1 1:5\n", "2", "-1 0:6\n"}, "", "[_ 5; 6 _] y [1; -1] ~ start at 0"},
		{"arrays", []string{"1", npyOf("|u1", []int{1, 2}, "\x01\x02"), "2", npyOf("|u1", []int{1, 2}, "\x03\x04")},
			`target: "1"`, "[2; 4] y [1; 3]"},
		{"10x", []string{"s_matrix.mtx.gz", gzipped(tenxMatrix), "s_barcodes.tsv", "AA-1\nCC-1\n",
			"s_genes.tsv", "e1\tX\ne2\tX\ne3\tX-1\n"}, "", "[5 _ 6; _ 7 _] rows AA-1|CC-1 cols X|X-2|X-1"},

		{"a short row", []string{"1", "a,b\n1,2\n", "2.csv", "a,b\n3,4\n5\n"}, "", "!2.csv: line 3"},
		{"a bad value", []string{"1", ratings + "1,1,2\n1,2,3\n", "2.csv", ratings + "2,1,3\n2,2,4\n2,3,x\n", "3", ratings},
			"triplets: true", "!2.csv: line 4|stars"},
		{"a cut part", []string{"1", "1,2\n3,4\n", "2.gz", gzipped("5,6\n")[:20]}, "", "!2.gz|truncated"},
		{"other columns", []string{"1.csv", "a,b\n1,2\n", "2.csv", "a,c\n3,4\n"}, "", `!2.csv|1.csv|lacks "b"|adds "c"`},
		{"a header is absent", []string{"1", "a,b\n1,2\n", "2.csv", "3,4\n5,6\n"}, "", "!2.csv|header"},
		{"above one row", []string{"1", "a,b\n1,2\n", "2.csv", "3,4\n"}, "", "!2.csv|header"},
		{"a header too many", []string{"1", "1,2\n3,4\n", "2.csv", "a,b\n5,6\n"}, "", "!2.csv|header"},
		{"other keys", []string{"k=1/1", "a\n1\n", "m=1/1", "a\n1\n"}, "", `!"m"|"k"`},
		{"other marks", []string{"1", "a;b\n1,5;2\n", "2", "a,b\n1.234,2\n"}, "", "!--decimal"},
		{"other widths", []string{"1", npyOf("|u1", []int{1, 1}, "1"), "2.npy", npyOf("|u1", []int{1, 2}, "12")}, "",
			"!2.npy|2 columns, not 1"},
		{"a flag for none", []string{"1", "1,2\n", "2", "3,4\n"}, `sheet: "x"`, "!--sheet"},
		{"all empty", []string{"1", "", "2", "\n"}, "", "!empty"},
		{"10x of two runs", []string{"matrix.mtx", tenxMatrix, "barcodes.tsv", "A\n", "genes.tsv", "a\nb\nc\n"}, "",
			"!barcodes.tsv|1 lines"},
	} {
		// The second is how a folder is uploaded.
		for _, content := range []io.Reader{folderOf(c.files...), bytes.NewReader(must(io.ReadAll(folderOf(c.files...))))} {
			t.Run(c.name, func(t *testing.T) {
				in := Input{Data: Source{Name: "parts", R: content}, Options: parseOptions(t, c.options)}
				got, err := ReadTable(t.Context(), in)
				textCase{want: c.want}.check(t, got, err)
			})
		}
	}
}

func TestNewRowsInPartsKeepTheirEmptyRows(t *testing.T) {
	got, err := ReadTable(t.Context(), Input{
		Data:   Source{R: folderOf("1", "a,b\n1,2\n3,4\n", "2", "b,a\n6,5\n,\n8,7\n")},
		Expect: &ExpectedColumns{Count: 2, Names: []string{"a", "b"}, EveryRow: true},
	})
	textCase{want: "[1 2; 3 4; 5 6; NaN NaN; 7 8] cols a|b"}.check(t, got, err)
}

func archiveCases() []textCase {
	const content, want = "a,b\n1,2\n3,4\n", "[1 2; 3 4] cols a|b"
	return []textCase{
		{"xz", xzOf(content), "", want},
		{"zip", zipOf("d/", "", "d/s.csv", content, "__MACOSX/._s.csv", "\x00\x05", "README.txt", "Data."), "", want},
		{"zip of gzip", zipOf("s.triplets.csv.gz", gzipped("1,2,3\n")), "", "[3] rows 1 cols 2"},
		{"zip of a workbook", zipOf("s.xlsx", workbookOf("bare")), "", "[1 2]"},
		{"tar.gz", gzipped(string(must(io.ReadAll(folderOf("1", "1,2\n", "2", "3,4\n"))))), "", "[1 2; 3 4]"},
		{"zip of two", zipOf("train.csv", content, "test.csv", content), "", "!train.csv|test.csv|unpack"},
		{"zip of none", zipOf(), "", "!no data file"},
		{"zips in zips", zipOf("a", zipOf("b", zipOf("c", zipOf("d", content)))), "", "!unpack"},
	}
}

func TestArchives(t *testing.T) {
	runCases(t, archiveCases())
	whole := must(io.ReadAll(folderOf("1", "1,2\n", "2", "3,4\n")))
	cuts := []string{string(whole[:1024]), string(whole[:1538])}
	for packed, k := xzOf("1,2\n3,4\n"), 6; k < len(packed); k++ {
		cuts = append(cuts, packed[:k])
	}
	for _, cut := range cuts {
		_, err := readString(t, cut, "")
		mustRefuse(t, err, "again")
	}
}

func TestBombsAreRefusedBeforeTheyAreParsed(t *testing.T) {
	// Only a refusal in advance comes before the bad line.
	rows := zstandard(strings.Repeat("1,2\n", 1<<20))
	bomb := strings.Repeat(rows, 3) + zstandard("1,2,3\n") + strings.Repeat(rows, 70)
	var claim bytes.Buffer
	archive := zip.NewWriter(&claim)
	must(archive.CreateRaw(&zip.FileHeader{Name: "s.csv", Method: zip.Deflate, UncompressedSize64: 1 << 30}))
	_ = archive.Close()
	for _, content := range []string{bomb, claim.String()} {
		_, err := readString(t, content, "")
		mustRefuse(t, err, "limit of 1000 times", "unpack it first")
	}
	// The limit is on all parts together.
	var files []string
	for k := range 10 {
		files = append(files, fmt.Sprint(k), gzipped(strings.Repeat("1,2\n", 50)))
	}
	_, err := Read(t.Context(), Input{Data: Source{R: folderOf(files...)}, MaxBytes: 1500})
	mustRefuse(t, err, "limit of 1500 bytes")
}

func TestALinkInATarIsNotPassedOver(t *testing.T) {
	var packed bytes.Buffer
	archive := tar.NewWriter(&packed)
	_ = archive.WriteHeader(&tar.Header{Name: "part", Typeflag: tar.TypeSymlink, Linkname: "elsewhere"})
	_ = archive.Close()
	_, err := readString(t, packed.String(), "")
	mustRefuse(t, err, "link")
}
