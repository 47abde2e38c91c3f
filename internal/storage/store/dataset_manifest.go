package store

import (
	"context"
	"encoding/json"
	"fmt"
	"hash/crc32"

	"github.com/blockstep/blockstep/blocks"
)

// Below a data set's prefix, manifest.json describes the objects rows-N, which hold
// the row blocks, the target blocks and the names. A stored data set may
// also have its transpose there, in columns.json and columns-N, which nothing reads.
const (
	datasetVersion      = 1
	datasetManifestName = "/manifest.json"
)

type datasetManifest struct {
	Info          json.RawMessage `json:"dataset"`
	Rows          seriesIndex     `json:"rows"`
	Targets       seriesIndex     `json:"targets"`
	Names         *objectRange    `json:"names,omitempty"`
	NamesChecksum uint32          `json:"names_crc32,omitempty"`
}

type seriesIndex struct {
	Cols    int           `json:"cols"`
	Sparse  bool          `json:"sparse"`
	Bounds  []int         `json:"bounds"`
	Entries []int64       `json:"entries"`
	Files   []objectRange `json:"files,omitempty"`
}

func (s *seriesIndex) partition() blocks.Partition {
	return blocks.Partition{Bounds: s.Bounds, Entries: s.Entries}
}

type objectRange struct {
	Object string `json:"object"`
	Offset int64  `json:"offset"`
	Size   int64  `json:"size"`
}

type datasetNames struct {
	Rows []string `json:"rows,omitempty"`
	Cols []string `json:"cols,omitempty"`
}

// sealedManifest wraps a manifest with its version and checksum.
type sealedManifest struct {
	Version  int             `json:"format_version"`
	Checksum uint32          `json:"crc32"`
	Body     json.RawMessage `json:"body"`
}

func putSealed(ctx context.Context, s *Store, key string, manifest *datasetManifest) error {
	body, err := json.Marshal(manifest)
	if err != nil {
		return err
	}
	data, err := json.Marshal(sealedManifest{Version: datasetVersion, Checksum: crc32.ChecksumIEEE(body), Body: body})
	if err != nil {
		return err
	}
	return s.putBytes(ctx, key, data)
}

func getSealed(ctx context.Context, s *Store, key string, manifest *datasetManifest) error {
	data, err := s.get(ctx, key, 0, -1)
	if err != nil {
		return err
	}
	var sealed sealedManifest
	switch {
	case json.Unmarshal(data, &sealed) != nil:
		return fmt.Errorf("%s %w: it is not a manifest", key, ErrDamaged)
	case sealed.Version != datasetVersion:
		return fmt.Errorf("%s %w, or from a newer Blockstep: it has format version %d, not %d", key, ErrDamaged,
			sealed.Version, datasetVersion)
	case crc32.ChecksumIEEE(sealed.Body) != sealed.Checksum || json.Unmarshal(sealed.Body, manifest) != nil:
		return fmt.Errorf("%s %w: the checksum is wrong", key, ErrDamaged)
	}
	return nil
}
