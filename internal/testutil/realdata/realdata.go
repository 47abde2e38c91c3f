// Package realdata finds the public data files that tests use. Their licences
// keep them out of the repository.
package realdata

import (
	"os"
	"path/filepath"
	"runtime"
	"testing"
)

// Path returns the place of a file in the data folder: $BLOCKSTEP_TEST_DATA, or
// shared/data beside the checkout. It skips the test if that folder is absent,
// unless the variable named it.
func Path(tb testing.TB, name string) string {
	tb.Helper()
	dir, named := os.LookupEnv("BLOCKSTEP_TEST_DATA")
	if !named {
		_, here, _, _ := runtime.Caller(0)
		dir = filepath.Join(filepath.Dir(here), "..", "..", "..", "..", "shared", "data")
	}
	if _, err := os.Stat(dir); err != nil && named {
		tb.Fatalf("BLOCKSTEP_TEST_DATA: %v", err)
	} else if err != nil {
		tb.Skip("no data folder; set BLOCKSTEP_TEST_DATA to run this test")
	}
	return filepath.Join(dir, filepath.FromSlash(name))
}
