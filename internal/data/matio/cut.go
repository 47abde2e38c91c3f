package matio

import (
	"context"
	"slices"
	"strings"

	"github.com/blockstep/blockstep/internal/parts"
)

// A Piece is a run of an input's rows: those of the files First to End-1.
type Piece struct {
	First, End int
	// If To is not zero, it is only those rows of one file that begin from byte From up to byte To.
	From, To int64
	// IsLast says that no range of the same file follows.
	IsLast bool
	// Name is the first file's, and Share the piece's part of all the bytes.
	Name  string
	Share float64
}

// IsRange reports whether the piece is less than a file. Its errors then have wrong line numbers, or may come from
// a cut between quotes: they hold only if the whole file gives them too.
func (p Piece) IsRange() bool { return p.To > 0 }

// Cut divides an input into pieces of about the size that sizeFor gives for its bytes, or into none if it must be
// read whole. It cuts within files only if ranges is set.
func Cut(ctx context.Context, in Input, ranges bool, sizeFor func(total int64) int64) ([]Piece, error) {
	r := newReader(ctx, in.Data, impliedOptions(in.Options), in.spool())
	defer r.close()
	if in.Targets != nil || r.src.files == nil && (r.src.file == nil || codecOf(r.src.head()) != nil) {
		return nil, r.src.err
	}
	files, err := r.unpack()
	if err != nil || r.src.compression != "" || is10x(files) {
		return nil, r.src.err // The whole reading says what is wrong.
	}
	if files == nil {
		f, err := r.recognize()
		if err != nil || r.src.file == nil || !slices.Contains([]string{"csv", "libsvm", "parquet"}, f.name) {
			return nil, r.src.err
		}
		files = []parts.File{{Name: r.src.name, Size: r.src.file.Size()}}
	}
	return cutFiles(files, ranges, sizeFor), nil
}

func isPacked(file parts.File) bool {
	return len(bareName(file.Name)) < len(strings.ToLower(file.Name))
}

// work is what a file costs to read, in bytes of plain text.
func work(file parts.File) int64 {
	const opening, usualRatio = 64 << 10, 4
	if isPacked(file) {
		return opening + usualRatio*file.Size
	}
	return opening + file.Size
}

// cutFiles puts small files together, and cuts large ones.
func cutFiles(files []parts.File, ranges bool, sizeFor func(total int64) int64) (pieces []Piece) {
	var total, room int64 // that of the last piece
	for _, file := range files {
		total += work(file)
	}
	size := sizeFor(total)
	for k, file := range files {
		piece := Piece{First: k, End: k + 1, Name: file.Name, Share: float64(work(file)) / float64(total)}
		switch count := (file.Size + size/2) / size; {
		case ranges && count > 1 && !isPacked(file):
			piece.Share, room = piece.Share/float64(count), 0
			for n := range count {
				piece.From, piece.To, piece.IsLast = piece.To, file.Size-file.Size/count*(count-n-1), n == count-1
				pieces = append(pieces, piece)
			}
		case work(file) <= room:
			last := &pieces[len(pieces)-1]
			last.End, last.Share, room = piece.End, last.Share+piece.Share, room-work(file)
		default:
			pieces, room = append(pieces, piece), size-work(file)
		}
	}
	return pieces
}
