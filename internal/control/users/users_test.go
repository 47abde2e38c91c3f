package users_test

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/blockstep/blockstep/internal/control/users"
	"github.com/blockstep/blockstep/internal/fault"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func write(t *testing.T, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func bearer(token string) []string { return []string{"Bearer " + token} }

func TestEditsAtOnceLoseNoLine(t *testing.T) {
	path := filepath.Join(t.TempDir(), "users")
	write(t, path, "\ufeff# ours\r\n\r\nzoë\tadmin sha256:"+strings.Repeat("AB", 32)+" # on call")
	tokens := make([]string, 8)
	var edits sync.WaitGroup
	for k := range tokens {
		edits.Go(func() { tokens[k] = must(users.Add(path, users.User{Name: fmt.Sprint("u", k), Role: users.Viewer})) })
	}
	edits.Wait()
	if err := users.Remove(path, "u0"); err != nil {
		t.Fatal(err)
	}
	d, text := must(users.Open(path, "")), string(must(os.ReadFile(path)))
	for k, token := range tokens {
		g := d.Authenticate(bearer(token))
		if (g == nil) != (k == 0) || g != nil && g.Name != fmt.Sprint("u", k) || strings.Contains(text, token) {
			t.Errorf("token %d gives %+v in\n%s", k, g, text)
		}
	}
	if listed := must(users.List(path)); len(listed) != 8 || !strings.Contains(text, "# on call\n") {
		t.Errorf("%v are left in\n%s", listed, text)
	}
	for _, wrong := range [][]string{nil, bearer(""), bearer(strings.Repeat("AB", 32)), {tokens[1]}} {
		if g := d.Authenticate(wrong); g != nil {
			t.Errorf("%q passes for %s", wrong, g.Name)
		}
	}
}

func TestBadFilesAndEditsAreRefused(t *testing.T) {
	path, hash := filepath.Join(t.TempDir(), "users"), " sha256:"+strings.Repeat("0", 64)
	for text, words := range map[string]string{
		"a user":                               "line 1: a line is",
		"\na user pasted-token":                "line 2: a hash is",
		"a pasted-token" + hash:                "a role is",
		"<b> user" + hash:                      "a name is",
		"a user" + hash + "\nb admin" + hash:   "line 2: an earlier line",
		"a user" + hash[:len(hash)-2] + "\n\n": "a hash is",
	} {
		write(t, path, text)
		_, opening := users.Open(path, "")
		_, adding := users.Add(path, users.User{Name: "new", Role: users.Admin})
		for _, err := range []error{opening, adding} {
			if !fault.IsInput(err) || !strings.Contains(err.Error(), words) || strings.Contains(err.Error(), "pasted") {
				t.Errorf("%q gives %v", text, err)
			}
		}
	}
	write(t, path, "a user"+hash)
	for _, user := range []users.User{{"a", users.Admin}, {"b\nc admin", users.Viewer}, {"", users.Admin}, {"b", "root"}} {
		if _, err := users.Add(path, user); !fault.IsInput(err) {
			t.Errorf("adding %+v gives %v", user, err)
		}
	}
	if err := users.Remove(path, "b"); !fault.IsInput(err) || len(must(os.ReadDir(filepath.Dir(path)))) != 1 {
		t.Errorf("removing a stranger gives %v, or a lock is left", err)
	}
}

type lines chan string

func (l lines) Write(p []byte) (int, error) {
	l <- string(p)
	return len(p), nil
}

func TestTheLastGoodFileStaysInForce(t *testing.T) {
	path, log := filepath.Join(t.TempDir(), "users"), make(lines, 10)
	token := must(users.Add(path, users.User{Name: "a", Role: users.Admin}))
	good, d := string(must(os.ReadFile(path))), must(users.Open(path, "single"))
	revoked, revoke := context.WithCancel(t.Context())
	defer d.Authenticate(bearer(token)).OnRevoke(revoke)()
	go d.Follow(t.Context(), slog.New(slog.NewTextHandler(log, nil)))
	for _, breakIt := range []func(){func() { write(t, path, "a admin") }, func() { _ = os.Remove(path) }} {
		breakIt()
		if line := <-log; !strings.Contains(line, "broken") || d.Authenticate(bearer(token)) == nil || revoked.Err() != nil {
			t.Fatalf("after %s the token is gone", line)
		}
	}
	write(t, path, strings.Replace(good, "a admin", "a viewer", 1))
	<-revoked.Done()
	if d.Authenticate(bearer(token)).Role != users.Viewer || d.Authenticate(bearer("single")).Role != users.Admin {
		t.Error("the roles are not those of the new file")
	}
}
