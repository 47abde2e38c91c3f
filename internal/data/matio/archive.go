package matio

import (
	"archive/tar"
	"cmp"
	"compress/bzip2"
	"context"
	"errors"
	"io"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/klauspost/compress/zip"
	"github.com/klauspost/compress/zstd"

	"github.com/blockstep/blockstep/internal/parts"
)

// listArchive returns the files of a tar or a zip, or nil for anything else, such as a workbook.
func (r *reader) listArchive() ([]parts.File, error) {
	switch head := r.src.head(); {
	case len(head) > 262 && string(head[257:262]) == "ustar" && isBinary(head[:262]):
		return r.listTar()
	case !startsWithAny(head, "PK\x03\x04", "PK\x05\x06"):
		return nil, nil
	}
	archive, err := r.openZip()
	if err != nil || zipFormat(archive) != "" {
		return nil, err
	}
	return r.listZip(archive)
}

// A section is a member of a tar, read in place.
type section struct{ *io.SectionReader }

func (section) Close() error { return nil }

func (r *reader) listTar() (files []parts.File, err error) {
	whole, err := r.src.randomAccess()
	if err != nil {
		return nil, err
	}
	var end int64
	for archive := tar.NewReader(whole); len(files) <= 4*parts.MaxFiles; {
		header, err := archive.Next()
		if err == io.EOF {
			break
		} else if err != nil && !errors.Is(err, tar.ErrInsecurePath) { // no name is ever used as a path
			return nil, damaged(err)
		}
		start, _ := whole.Seek(0, io.SeekCurrent)
		if header.Typeflag == tar.TypeDir || header.Typeflag == tar.TypeXGlobalHeader {
			continue
		}
		end = start + header.Size
		open := func(context.Context) (io.ReadCloser, error) {
			if header.Typeflag != tar.TypeReg || header.PAXRecords["GNU.sparse.major"] != "" {
				return nil, badf("a link or a special file in a tar archive is unsupported: unpack the archive")
			}
			return section{io.NewSectionReader(whole, start, header.Size)}, nil
		}
		files = append(files, parts.File{Name: path.Clean("/" + header.Name)[1:], Size: header.Size, Open: open})
	}
	const trailer = 1024
	if whole.Size()-end < trailer {
		return nil, errTruncated
	}
	files, err = parts.Select(files, "")
	// A folder is uploaded as a tar too, under its own name.
	if extension := r.src.extension(); (extension == ".tar" || extension == ".tgz") && len(files) > 1 && !is10x(files) {
		r.warn("the archive's %d files are read as one matrix: %s", len(files), listFiles(files))
	}
	return files, err
}

func listFiles(files []parts.File) string {
	return list(mapped(files, func(f parts.File) string { return f.Name }), quote)
}

func (r *reader) openZip() (*zip.Reader, error) {
	file, err := r.src.randomAccess()
	if err != nil {
		return nil, err
	}
	archive, err := zip.NewReader(file, file.Size())
	if archive == nil {
		return nil, badf("the file is truncated or damaged: it is a zip archive without a valid directory (%v); "+
			"copy or save it again", err)
	} else if len(archive.File) > maxVariables {
		return nil, badf("the archive has more than the limit of %d members", maxVariables)
	}
	const bzip2Method = 12
	archive.RegisterDecompressor(bzip2Method, func(r io.Reader) io.ReadCloser { return io.NopCloser(bzip2.NewReader(r)) })
	archive.RegisterDecompressor(zstd.ZipMethodWinZip, zstd.ZipDecompressor())
	return archive, nil
}

// zipFormat names the format that is itself a zip, or is empty for an archive of files.
func zipFormat(archive *zip.Reader) (name string) {
	for _, member := range archive.File {
		switch {
		case member.Name == workbookPart:
			return "xlsx"
		case member.Name == "xl/workbook.bin" || member.Name == "content.xml":
			return "another workbook"
		case strings.HasPrefix(member.Name, "__MACOSX/"):
			return ""
		case strings.HasSuffix(member.Name, ".npy"):
			name = "npz"
		}
	}
	return name
}

func (r *reader) sniffZip() (string, error) {
	archive, err := r.openZip()
	if err != nil {
		return "", err
	}
	switch name := zipFormat(archive); name {
	case "npz", "xlsx":
		return name, nil
	case "":
		return "", badf("the file is one archive too many within others: unpack it first")
	}
	return "", badf("the file is an .xlsb or OpenDocument workbook, which is not read: save it as .xlsx or .csv")
}

// accompanying matches the files that come with data, and are none.
var accompanying = regexp.MustCompile(`(?i)(^|/)(readme|licen[cs]e|copying|citation|thumbs|desktop)(\.\w+)?$|` +
	`\.(md|pdf|html?|docx?|names|png|jpe?g)$`)

// listZip wants one data file, or a 10x folder. Several are more often different tables than parts of one.
func (r *reader) listZip(archive *zip.Reader) ([]parts.File, error) {
	var files []parts.File
	for _, member := range archive.File {
		name := strings.TrimPrefix(strings.ReplaceAll(member.Name, `\`, "/"), "./")
		size := int64(min(member.UncompressedSize64, 2*maxDecompressed))
		files = append(files, parts.File{Name: name, Size: size, Open: func(context.Context) (io.ReadCloser, error) {
			return openZipped(member, size, r.src.expansion)
		}})
	}
	files, err := parts.Select(files, "")
	if err != nil {
		return nil, badf("the zip archive holds no data file")
	}
	isOther := func(f parts.File) bool { return accompanying.MatchString(f.Name) }
	if data := without(files, isOther); len(data) > 0 && slices.ContainsFunc(files, isOther) {
		r.assume("of the archive's files %s, only %s is data", listFiles(files), listFiles(data))
		files = data
	}
	if len(files) > 1 && !is10x(files) {
		return nil, badf("the zip archive holds %d files: unpack it, and name one of them or their folder: %s",
			len(files), listFiles(files))
	}
	r.src.compression = strings.TrimPrefix(r.src.compression+"+zip", "+")
	return files, nil
}

// openZipped judges a member by the size that it claims, to which the library holds it.
func openZipped(member *zip.File, size int64, e *expansion) (io.ReadCloser, error) {
	if member.Flags&1 != 0 {
		return nil, badf("a zip archive with a password is unsupported: unpack it first")
	}
	e.unpacked += size
	body, err := member.Open()
	if errors.Is(err, zip.ErrAlgorithm) {
		err = badf("the zip archive's method of compression, number %d, is unsupported: unpack it first", member.Method)
	}
	if err := cmp.Or(e.check(), damaged(err)); err != nil {
		return nil, err
	}
	return struct {
		io.Reader
		io.Closer
	}{blamingFile(body), body}, nil
}
