package source_test

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/storage/source"
	"github.com/blockstep/blockstep/internal/storage/store"
	"github.com/blockstep/blockstep/internal/testutil/fakes3"
)

func TestOpenOnS3(t *testing.T) {
	folder := "s3://" + fakes3.Bucket + "/open"
	parameters := fakes3.Start(t)
	bucket, err := store.OpenForeign(t.Context(), folder+parameters)
	if err != nil {
		t.Fatal(err)
	}
	defer bucket.Close()
	list, err := source.Allow([]string{folder + parameters})
	if err != nil {
		t.Fatal(err)
	}
	// Each object holds its own name, so that one cannot be read for another.
	for _, name := range []string{"a", "a#1.csv", "12:00.csv", "12%3A00.csv", "100% a+b;c.csv"} {
		if err := bucket.Put(t.Context(), name, writing(name)); err != nil {
			t.Fatal(err)
		}
		if data, err := readAll(t, list, folder+"/"+name, 100); data != name || source.Name(folder+"/"+name) != name {
			t.Errorf("%s holds %q: %v", name, data, err)
		}
	}
	for glob, want := range map[string]string{"/12*": "12%3A00.csv12:00.csv", "/[a]*": "aa#1.csv"} {
		if data, err := readAll(t, list, folder+glob, 100); data != want {
			t.Errorf("%s holds %q: %v", glob, data, err)
		}
	}
}

func TestAStarAllowsEveryBucket(t *testing.T) {
	parameters := fakes3.Start(t)
	bucket, err := store.OpenForeign(t.Context(), "s3://"+fakes3.Bucket+"/open"+parameters)
	if err != nil {
		t.Fatal(err)
	}
	defer bucket.Close()
	list, err := source.Allow([]string{"s3://*/open" + parameters})
	if err := errors.Join(err, bucket.Put(t.Context(), "a", writing("held"))); err != nil {
		t.Fatal(err)
	}
	if data, err := readAll(t, list, "s3://"+fakes3.Bucket+"/open/a", 100); data != "held" {
		t.Errorf("read %q: %v", data, err)
	}
	for _, url := range []string{"s3://" + fakes3.Bucket + "/closed/a", "file:///open/a"} {
		if err := list.Check(url); !errors.Is(err, source.ErrNotAllowed) {
			t.Errorf("%s: %v", url, err)
		}
	}
}

// readAll joins the bytes of all the files that a URL names.
func readAll(t *testing.T, list *source.Allowlist, url string, limit int64) (all string, _ error) {
	add := func(body io.ReadCloser, err error) error {
		if err != nil {
			return err
		}
		defer body.Close()
		data, err := io.ReadAll(body)
		all += string(data)
		return err
	}
	if source.IsWeb(url) {
		err := add(list.Get(t.Context(), url, limit))
		return all, err
	}
	location, err := list.Locate(t.Context(), url)
	if err != nil {
		return "", err
	}
	defer location.Close()
	listing, err := location.List(t.Context(), limit)
	if err != nil {
		return "", err
	}
	for _, file := range location.Files(listing) {
		if err := add(file.Open(t.Context())); err != nil {
			return "", err
		}
	}
	return all, nil
}

func TestOpen(t *testing.T) {
	dir := t.TempDir()
	for _, name := range []string{"open/a.csv", "open-not/a.csv", "secret.csv"} {
		path := filepath.Join(dir, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte("1,2"), 0o600)); err != nil {
			t.Fatal(err)
		}
	}
	err := errors.Join(os.Symlink("../secret.csv", dir+"/open/out.csv"), os.Symlink("a.csv", dir+"/open/in.csv"))
	if err != nil {
		t.Skip(err)
	}
	mux := http.NewServeMux()
	mux.Handle("/", http.FileServer(http.Dir(dir)))
	mux.Handle("/open/away", http.RedirectHandler("/secret.csv", http.StatusFound))
	mux.Handle("/open/near", http.RedirectHandler("/open/a.csv", http.StatusFound))
	web := httptest.NewServer(mux)
	defer web.Close()
	file := "file://" + filepath.ToSlash(dir)
	list, err := source.Allow([]string{file + "/open", web.URL + "/open/", "s3://bucket/open?endpoint=" + web.URL})
	if err != nil {
		t.Fatal(err)
	}
	read := func(url string, limit int64) (string, error) { return readAll(t, list, url, limit) }

	for _, url := range []string{file + "/open/a.csv", file + "/open/in.csv", file + "/open/i*",
		web.URL + "/open/a.csv?sig=1", web.URL + "/open/near"} {
		if got, err := read(url, 3); got != "1,2" || err != nil {
			t.Errorf("%s gives %q, %v", url, got, err)
		}
		if _, err := read(url, 2); !fault.IsInput(err) {
			t.Errorf("%s past the limit gives %v", url, err)
		}
	}
	for _, url := range []string{
		file + "/secret.csv", file + "/open-not/a.csv", file + "/open/../secret.csv", file + "/open/%2e%2e/secret.csv",
		file + "/open/out.csv", file + "/open/", file + "/open/a.csv?x=hidden", dir + "/open/a.csv",
		web.URL + "/secret.csv?sig=hidden", web.URL + "/open/..%2fsecret.csv", web.URL + "/open/%252e%252e/secret.csv",
		web.URL + "/open/away",
		strings.Replace(web.URL, "//", "//user:hidden@", 1) + "/open/a.csv",
		"s3://bucket/open/a.csv?endpoint=" + web.URL + "/hidden", "s3://bucket/secret.csv", "s3://other/open/a.csv",
		"s3://bucket/open/../secret.csv", "s3://bucket/open/%2E%2e%2Fsecret.csv",
	} {
		if _, err := read(url, 3); !errors.Is(err, source.ErrNotAllowed) || strings.Contains(err.Error(), "hidden") {
			t.Errorf("%s gives %v", url, err)
		}
	}
	if _, err := read(web.URL+"/open/none.csv?sig=hidden", 3); !fault.IsInput(err) ||
		strings.Contains(err.Error(), "hidden") {
		t.Errorf("a missing file gives %v", err)
	}
}

func writing(text string) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := io.WriteString(w, text)
		return err
	}
}

func TestTroubleOnS3IsNoFaultOfTheInput(t *testing.T) {
	server := fakes3.New(t)
	prefix, file := server.URL("open")+"&timeout=1s", "s3://"+fakes3.Bucket+"/open/a.csv"
	bucket, err := store.OpenForeign(t.Context(), server.Another().URL("open"))
	if err != nil {
		t.Fatal(err)
	}
	defer bucket.Close()
	list, err := source.Allow([]string{prefix})
	if err := errors.Join(err, bucket.Put(t.Context(), "a.csv", writing("1,2,3,4"))); err != nil {
		t.Fatal(err)
	}
	server.Inject(fakes3.CutShort.On("GET", "a.csv"))
	if data, err := readAll(t, list, file, 100); data != "1,2,3,4" {
		t.Errorf("answers that are cut short give %q, %v", data, err)
	}
	server.Inject(fakes3.Throttle)
	if _, err := readAll(t, list, file, 100); !errors.Is(err, store.ErrUnavailable) || fault.IsInput(err) {
		t.Errorf("a throttle gives %v", err)
	}
	// The second half of another file must not be joined to the first of this one.
	var replaced fakes3.Fault = func(w http.ResponseWriter, r *http.Request, sound http.Handler) {
		defer bucket.Put(t.Context(), "a.csv", writing("5,6,7,8")) //nolint:errcheck // The read shows it.
		fakes3.CutShort(w, r, sound)
	}
	server.Inject(replaced.Times(1).On("GET", "a.csv"))
	if data, err := readAll(t, list, file, 100); err == nil || !strings.Contains(err.Error(), "changed") {
		t.Errorf("a file that is replaced gives %q, %v", data, err)
	}
}
