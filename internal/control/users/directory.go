package users

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"log/slog"
	"strings"
	"sync/atomic"
	"time"
)

// readEvery is how often the file is read. Polling also follows the links by which Kubernetes swaps a Secret.
const readEvery = 500 * time.Millisecond

// A Grant is what one token gives.
type Grant struct {
	entry
	valid  context.Context
	revoke context.CancelFunc
}

func newGrant(e entry) *Grant {
	g := &Grant{entry: e}
	g.valid, g.revoke = context.WithCancel(context.Background())
	return g
}

// OnRevoke calls f once the token has been removed, or given another name or role, unless stop is called first.
func (g *Grant) OnRevoke(f func()) (stop func() bool) { return context.AfterFunc(g.valid, f) }

// A roster is one version of the file. It is never changed.
type roster struct {
	// A look-up's time depends on the hash's first half alone, which tells nothing of a token.
	byHalfHash map[[sha256.Size / 2]byte]*Grant
	roles      map[string]Role
}

func half(hash tokenHash) [sha256.Size / 2]byte { return [sha256.Size / 2]byte(hash[:]) }

// A Directory knows a server's tokens. It is safe for concurrent use.
type Directory struct {
	path    string
	text    string // as it was last read
	single  *Grant // that of the single token, which may be empty
	token   bool
	current atomic.Pointer[roster]
}

// Open reads the users file at path. The single token is an admin's. With neither, everyone is an admin.
func Open(path, token string) (*Directory, error) {
	d := &Directory{path: path, token: token != ""}
	d.single = newGrant(entry{User{Role: Admin}, sha256.Sum256([]byte(token))})
	d.current.Store(&roster{})
	if path == "" {
		return d, nil
	}
	text, err := read(path)
	if err != nil {
		return nil, err
	}
	d.text = text
	return d, d.install(slog.New(slog.DiscardHandler))
}

// Unnamed returns the grant of the single token, for a caller who has proved themselves otherwise.
func (d *Directory) Unnamed() *Grant { return d.single }

// Authenticate returns what these Authorization headers give, or nil.
func (d *Directory) Authenticate(headers []string) *Grant {
	if d.path == "" && !d.token {
		return d.single
	}
	for _, header := range headers {
		scheme, token, _ := strings.Cut(header, " ")
		if !strings.EqualFold(scheme, "Bearer") || token == "" {
			continue
		}
		hash := sha256.Sum256([]byte(token))
		for _, g := range []*Grant{d.current.Load().byHalfHash[half(hash)], d.single} {
			if g != nil && subtle.ConstantTimeCompare(hash[:], g.hash[:]) == 1 {
				return g
			}
		}
	}
	return nil
}

// RoleOf returns the role that a name has now; one that has been removed has none.
func (d *Directory) RoleOf(name string) Role {
	if name == "" {
		return Admin
	}
	return d.current.Load().roles[name]
}

// Follow puts each good version of the file in force, until ctx ends. Only one may run.
func (d *Directory) Follow(ctx context.Context, log *slog.Logger) {
	ticks := time.NewTicker(readEvery)
	defer ticks.Stop()
	for before, unreadable := d.text, false; d.path != ""; {
		select {
		case <-ctx.Done():
			return
		case <-ticks.C:
		}
		text, err := read(d.path)
		news := err != nil && !unreadable
		unreadable = err != nil
		// A version counts once it has been read twice, since an editor may be halfway through writing it.
		if err == nil && text != d.text && text == before {
			d.text, news = text, true
			err = d.install(log)
		}
		before = text
		if news && err != nil {
			log.Error("the users file is broken; the last good one stays in force", "reason", err)
		}
	}
}

// install keeps the grants whose lines are unchanged, and with them their open streams.
func (d *Directory) install(log *slog.Logger) error {
	entries, err := parse(d.path, d.text)
	if err != nil {
		return err
	}
	old := d.current.Load()
	next := &roster{map[[sha256.Size / 2]byte]*Grant{}, map[string]Role{}}
	for _, e := range entries {
		g := old.byHalfHash[half(e.hash)]
		if g == nil || g.entry != e {
			g = newGrant(e)
			log.Info("token added", "user", e.Name, "role", e.Role)
		}
		next.byHalfHash[half(e.hash)], next.roles[e.Name] = g, e.Role
	}
	d.current.Store(next)
	for key, g := range old.byHalfHash {
		if next.byHalfHash[key] != g {
			g.revoke()
			log.Info("token removed", "user", g.Name, "role", g.Role)
		}
	}
	return nil
}
