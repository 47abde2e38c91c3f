package resultdir

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/blockstep/blockstep/internal/data/fit"
	"github.com/blockstep/blockstep/internal/data/matio"
	"github.com/blockstep/blockstep/internal/data/table"
	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/raw"
	"github.com/blockstep/blockstep/internal/ui/report"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// Options adjust Save.
type Options struct {
	// Format is one of Formats; empty means the first.
	Format string
	// Force replaces an earlier result, or an empty folder.
	Force  bool
	Report report.Options
}

// Check refuses a folder that Save would refuse, so that a fit need not run first.
func Check(dir string, force bool) error {
	if err := checkReplaceable(dir, force); err != nil {
		return err
	}
	parent := filepath.Dir(resolve(dir))
	for absent(parent) && parent != filepath.Dir(parent) {
		parent = filepath.Dir(parent)
	}
	probe := scratchName(parent)
	if err := os.Mkdir(probe, 0o777); err != nil {
		return refuseOut("cannot create %s (%v)", dir, errors.Unwrap(err))
	}
	return os.Remove(probe)
}

func absent(path string) bool {
	_, err := os.Stat(path)
	return errors.Is(err, fs.ErrNotExist)
}

// refuseOut refuses a place for a result.
func refuseOut(format string, args ...any) error {
	return fault.Inputf("", format+": choose another --out", args...)
}

// resolve follows links, so that a result replaces the folder that a link names, and not the link.
func resolve(dir string) string {
	if target, err := filepath.EvalSymlinks(dir); err == nil {
		return target
	}
	return filepath.Clean(dir)
}

func scratchName(parent string) string { return filepath.Join(parent, ".blockstep-"+rand.Text()) }

func checkReplaceable(dir string, force bool) error {
	info, err := os.Lstat(resolve(dir))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return refuseOut("cannot create %s (%v)", dir, errors.Unwrap(err))
	}
	if !info.IsDir() {
		return refuseOut("%s already exists and is not a folder", dir)
	}
	if here, err := os.Stat("."); err == nil && os.SameFile(here, info) {
		return refuseOut("%s is the current folder, which even --force will not replace", dir)
	}
	entries, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	if _, err := readResult(dir); len(entries) > 0 && err != nil {
		return refuseOut("%s already exists and is not a result, so even --force will not replace it", dir)
	}
	if k := slices.IndexFunc(entries, fs.DirEntry.IsDir); k >= 0 {
		return refuseOut("%s already exists and holds the folder %s, which is no part of a result, "+
			"so even --force will not replace it", dir, entries[k].Name())
	}
	if !force {
		return fault.Inputf("", "%s already exists: add --force to replace it, or choose another --out", dir)
	}
	return nil
}

// Save writes a fit as the folder dir, which appears whole or not at all.
func Save(ctx context.Context, dir string, f *fit.Fit, options Options) error {
	options.Format = cmp.Or(options.Format, Formats[0])
	if !slices.Contains(Formats, options.Format) {
		return fault.Inputf("", "there is no format %q: use one of %s", options.Format, strings.Join(Formats, ", "))
	}
	if err := checkNames(f.Result, options.Format); err != nil {
		return err
	}
	target := resolve(dir)
	scratch := scratchName(filepath.Dir(target))
	defer os.RemoveAll(scratch)
	if err := cmp.Or(writeAll(ctx, scratch, f, options), ctx.Err()); err != nil {
		return fmt.Errorf("cannot save %s: %w", dir, err)
	}
	err := checkReplaceable(dir, options.Force)
	if err == nil {
		err = replace(target, scratch)
	}
	if err != nil {
		// Something took the name during the fit, which may have been long.
		if aside := target + "-" + strings.ToLower(rand.Text()[:6]); os.Rename(scratch, aside) == nil {
			return fmt.Errorf("%w\nThe result is in %s instead", err, aside)
		}
	}
	return err
}

func replace(target, scratch string) error {
	earlier := scratchName(filepath.Dir(target))
	if err := os.Rename(target, earlier); errors.Is(err, fs.ErrNotExist) {
		return os.Rename(scratch, target)
	} else if err != nil {
		return err
	}
	if err := os.Rename(scratch, target); err != nil {
		return errors.Join(err, os.Rename(earlier, target))
	}
	return os.RemoveAll(earlier)
}

func writeAll(ctx context.Context, dir string, f *fit.Fit, options Options) error {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(12) // much of the time is the disk's
	group.Go(func() error {
		var page bytes.Buffer
		if err := report.HTML(&page, f, options.Report); err != nil {
			return err
		}
		return writeFile(filepath.Join(dir, ReportFile), page.Bytes())
	})
	for k, array := range f.Result.GetArrays() {
		group.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			return writeArray(filepath.Join(dir, fileName(array, options.Format)), f, k)
		})
	}
	group.Go(func() error {
		encoded, err := MarshalJSON(f.Result)
		if err != nil {
			return err
		}
		return writeFile(filepath.Join(dir, ResultFile), encoded)
	})
	return group.Wait()
}

func writeArray(path string, f *fit.Fit, k int) error {
	array := f.Result.GetArrays()[k]
	switch array.GetKind() {
	case pb.ArrayKind_ARRAY_KIND_DENSE:
		dense := matio.Array{Shape: shapeOf(array), Values: raw.Decode[float64](f.Data[k]), Integer: array.GetInteger()}
		if filepath.Ext(path) == ".csv" {
			var rowErr, colErr error
			dense.RowNames, rowErr = f.Names(array.GetRowNames())
			dense.ColNames, colErr = f.Names(array.GetColNames())
			if err := cmp.Or(rowErr, colErr); err != nil {
				return err
			}
		}
		return matio.WriteArray(path, dense)
	case pb.ArrayKind_ARRAY_KIND_SPARSE:
		sparse, err := f.Sparse(array.GetName())
		if err != nil {
			return err
		}
		return matio.Write(path, &table.Table{Data: sparse})
	}
	return writeFile(path, f.Data[k])
}

// writeFile syncs, so that a crash cannot leave the renamed folder with an empty file.
func writeFile(path string, data []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	return cmp.Or(err, file.Sync(), file.Close())
}
