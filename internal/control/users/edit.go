package users

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/blockstep/blockstep/internal/fault"
)

// editPatience is how long one command waits for another's edit.
const editPatience = 5 * time.Second

// edit replaces the file whole, so that a server never reads half of it. The next version is also the lock.
func edit(path string, change func(lines []string) ([]string, error)) (err error) {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	next, err := lock(path + ".lock")
	if err != nil {
		return err
	}
	defer func() {
		if err != nil {
			_, _ = next.Close(), os.Remove(next.Name())
		}
	}()
	text := heading
	if info, err := os.Stat(path); !errors.Is(err, os.ErrNotExist) {
		text, err = read(path)
		if err != nil {
			return err
		} else if err := next.Chmod(info.Mode()); err != nil {
			return err
		}
		keepOwner(next, info)
	}
	if _, err := parse(path, text); err != nil {
		return err
	} else if text != "" && !strings.HasSuffix(text, "\n") {
		text += "\n"
	}
	lines, err := change(slices.Collect(strings.Lines(text)))
	if err != nil {
		return err
	}
	_, err = next.WriteString(strings.Join(lines, ""))
	if err := cmp.Or(err, next.Sync(), next.Close()); err != nil {
		return err
	}
	return os.Rename(next.Name(), path)
}

func lock(path string) (*os.File, error) {
	for deadline := time.Now().Add(editPatience); ; time.Sleep(10 * time.Millisecond) {
		file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		switch {
		case err == nil:
			return file, nil
		case !errors.Is(err, os.ErrExist):
			return nil, fault.Inputf("", "--users-file: its folder must exist and be writable: %v", err)
		case time.Now().After(deadline):
			return nil, fmt.Errorf("another command is changing the users file: if none is, remove %s", path)
		}
	}
}
