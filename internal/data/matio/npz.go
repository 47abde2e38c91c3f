package matio

import (
	"io"
	"slices"
	"strings"

	"github.com/klauspost/compress/zip"
)

// An npzMember is one array of an archive.
type npzMember struct {
	npyHeader
	file *zip.File
}

// openMember returns a file of an archive. The source closes it.
func (r *reader) openMember(file *zip.File) (io.Reader, error) {
	body, err := file.Open()
	if err != nil {
		return nil, damaged(err)
	}
	r.src.closers = append(r.src.closers, body)
	return body, nil
}

// open returns the values.
func (m npzMember) open(r *reader) (io.Reader, error) {
	body, err := r.openMember(m.file)
	if err == nil {
		_, err = readNpyHeader(body)
	}
	return body, err
}

func (r *reader) readNpz() error {
	archive, err := r.openZip()
	if err != nil {
		return err
	}
	members := map[string]npzMember{}
	var variables []variable
	for _, file := range archive.File {
		name, isArray := strings.CutSuffix(file.Name, ".npy")
		if !isArray {
			continue
		}
		body, err := file.Open()
		if err != nil {
			return damaged(err)
		}
		h, err := readNpyHeader(body)
		_ = body.Close()
		if err != nil {
			return err
		} else if h.exceeds(file.UncompressedSize64) {
			return errTruncated
		}
		m := npzMember{h, file}
		members[name] = m
		open := func() (io.Reader, error) { return m.open(r) }
		variables = append(variables, r.npyVariable(strings.ToValidUTF8(name, "?"), h, open))
	}
	if members["format"].kind() == "text" && members["shape"].file != nil && members["data"].file != nil {
		s := &scipySparse{reader: r, members: members}
		matrix, err := s.variable()
		if err != nil {
			return err
		}
		parts := strings.Fields("format shape data indices indptr row col coords offsets _is_array")
		variables = append(without(variables, func(v variable) bool { return slices.Contains(parts, v.name) }), matrix)
	}
	return r.readVariables(variables)
}
