// Package store keeps data sets, checkpoints and results in a bucket.
//
// An object is written once and never changed, and counts only when a record
// in etcd names it. Whatever no record names is an orphan, and may be removed.
package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"strings"

	"gocloud.dev/blob"
	"gocloud.dev/blob/fileblob"
	"gocloud.dev/blob/s3blob"
	"gocloud.dev/gcerrors"

	"github.com/blockstep/blockstep/internal/fault"
)

// Errors that no second try will cure.
var (
	ErrMissing = errors.New("is missing from the store")
	ErrDamaged = errors.New("is damaged")
)

// A Store is safe for concurrent use.
type Store struct {
	bucket *blob.Bucket
	dir    string // of a file:// store
	// Scratch skips fsync, for a store that does not outlive its process.
	Scratch bool
}

// Open opens a bucket's URL, or a directory, which it creates.
func Open(ctx context.Context, location string) (*Store, error) {
	dir := location
	if strings.Contains(location, "://") {
		u, err := url.Parse(location)
		if err != nil {
			return nil, errors.New("the store is not a valid URL: use file:///path or s3://bucket")
		}
		if u.Scheme != "file" {
			bucket, err := OpenBucket(ctx, u)
			if err != nil {
				return nil, err
			}
			return &Store{bucket: bucket}, nil
		}
		dir = u.Host + u.Path
		if filepath.VolumeName(strings.TrimPrefix(dir, "/")) != "" {
			dir = strings.TrimPrefix(dir, "/")
		}
	}
	dir, err := filepath.Abs(filepath.FromSlash(dir))
	if err != nil {
		return nil, err
	}
	// Temporary files stay beside their targets, where a rename is atomic.
	options := &fileblob.Options{CreateDir: true, NoTempDir: true, Metadata: fileblob.MetadataDontWrite}
	bucket, err := fileblob.OpenBucket(dir, options)
	if err != nil {
		return nil, fmt.Errorf("open the store: %w", err)
	}
	return &Store{bucket: bucket, dir: dir}, nil
}

// Close releases the bucket.
func (s *Store) Close() error { return s.bucket.Close() }

// put writes an object whole or not at all, and durably.
func (s *Store) put(ctx context.Context, key string, write func(io.Writer) error) error {
	ctx, abandon := context.WithCancel(ctx)
	defer abandon()
	w, err := s.bucket.NewWriter(ctx, key, &blob.WriterOptions{ContentType: "application/octet-stream"})
	if err == nil {
		err = write(w)
		if err != nil {
			abandon()
		}
		err = cmp.Or(err, w.Close())
	}
	if err == nil {
		err = s.sync(key)
	}
	if err != nil {
		return fmt.Errorf("write %s to the store: %w", key, err)
	}
	return nil
}

func (s *Store) putBytes(ctx context.Context, key string, data []byte) error {
	return s.put(ctx, key, func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	})
}

// sync makes a file and the directories above it durable, which fileblob does not.
func (s *Store) sync(key string) error {
	if s.dir == "" || s.Scratch {
		return nil
	}
	for name, flag := key, os.O_RDWR; ; name, flag = path.Dir(name), os.O_RDONLY {
		f, err := os.OpenFile(filepath.Join(s.dir, filepath.FromSlash(name)), flag, 0)
		if err != nil {
			return err
		}
		// Some systems cannot sync a directory.
		if err := errors.Join(f.Sync(), f.Close()); err != nil && name == key {
			return err
		}
		if name == "." {
			return nil
		}
	}
}

// open reads length bytes from offset, or all the rest if length is negative.
func (s *Store) open(ctx context.Context, key string, offset, length int64) (*blob.Reader, error) {
	r, err := s.bucket.NewRangeReader(ctx, key, offset, length, nil)
	if gcerrors.Code(err) == gcerrors.NotFound {
		return nil, fmt.Errorf("%s %w", key, ErrMissing)
	} else if err != nil {
		return nil, fmt.Errorf("read %s from the store: %w", key, err)
	}
	return r, nil
}

// get returns the bytes that open gives.
func (s *Store) get(ctx context.Context, key string, offset, length int64) ([]byte, error) {
	r, err := s.open(ctx, key, offset, length)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	data, err := io.ReadAll(r)
	if err != nil {
		return nil, fmt.Errorf("read %s from the store: %w", key, err)
	}
	return data, nil
}

// Folders lists the prefixes directly below one, such as "jobs". None ends in a slash.
func (s *Store) Folders(ctx context.Context, prefix string) ([]string, error) {
	var folders []string
	if s.dir != "" {
		// fileblob leaves out folders that are empty.
		entries, err := os.ReadDir(filepath.Join(s.dir, filepath.FromSlash(prefix)))
		if errors.Is(err, os.ErrNotExist) {
			return nil, nil
		}
		for _, entry := range entries {
			if entry.IsDir() {
				folders = append(folders, prefix+"/"+entry.Name())
			}
		}
		return folders, err
	}
	objects, failure := s.bucket.List(&blob.ListOptions{Prefix: prefix + "/", Delimiter: "/"}).All(ctx)
	for object := range objects {
		if object.IsDir {
			folders = append(folders, strings.TrimSuffix(object.Key, "/"))
		}
	}
	return folders, failure()
}

// Remove deletes everything below a prefix.
func (s *Store) Remove(ctx context.Context, prefix string) error {
	if !filepath.IsLocal(prefix) {
		return fmt.Errorf("%q is not a prefix of the store", prefix)
	}
	if s.dir != "" {
		return os.RemoveAll(filepath.Join(s.dir, filepath.FromSlash(prefix)))
	}
	objects, failure := s.bucket.List(&blob.ListOptions{Prefix: prefix + "/"}).All(ctx)
	for object := range objects {
		if err := s.bucket.Delete(ctx, object.Key); err != nil && gcerrors.Code(err) != gcerrors.NotFound {
			return err
		}
	}
	return failure()
}

// OpenBucket opens s3://BUCKET/FOLDER with gocloud's parameters, such as region,
// endpoint and use_path_style. Keys come from the AWS SDK's usual places.
func OpenBucket(ctx context.Context, u *url.URL) (*blob.Bucket, error) {
	if u.Scheme != s3blob.Scheme {
		return nil, fault.Inputf("", "a store cannot be on %s://: use file:///path or s3://bucket", u.Scheme)
	}
	// The SDK repeats URLs in its errors, so none may hold a secret.
	if u.User != nil || strings.Contains(u.Query().Get("endpoint"), "@") {
		return nil, fault.Inputf("", "an S3 URL cannot hold keys: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
	}
	bucket, err := new(s3blob.URLOpener).OpenBucketURL(ctx, u)
	if err != nil {
		return nil, fault.Inputf("", "the S3 URL: %s", strings.ReplaceAll(err.Error(), u.String(), u.Host))
	}
	if folder := strings.Trim(u.Path, "/"); folder != "" {
		bucket = blob.PrefixedBucket(bucket, folder+"/")
	}
	return bucket, nil
}
