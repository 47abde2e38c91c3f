package store

import (
	"context"
	"errors"
	"fmt"
)

// ErrForeign means that a member was given another store than its cluster's.
var ErrForeign = errors.New("this store is not the cluster's")

// Each cluster keeps everything below a root of its own, which etcd names. A
// new or wiped etcd so never takes an older cluster's data for orphans.
func markerKey(root string) string { return root + "/marker" }

// MakeRoot marks a prefix as a cluster's.
func (s *Store) MakeRoot(ctx context.Context, root string) error {
	return s.putBytes(ctx, markerKey(root), []byte("blockstep store, format 1\n"))
}

// CheckRoot fails with ErrForeign if the store lacks the cluster's root.
func (s *Store) CheckRoot(ctx context.Context, root string) error {
	_, err := s.get(ctx, markerKey(root), 0, -1)
	if errors.Is(err, ErrMissing) {
		return fmt.Errorf("%w: it lacks %s; give every coordinator and worker the same --store, "+
			"on a volume or bucket that they share", ErrForeign, markerKey(root))
	}
	return err
}
