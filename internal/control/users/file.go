// Package users says who bears a token: it keeps the users file, and follows it while a server runs.
package users

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/blockstep/blockstep/internal/fault"
)

// A Role says what a user may do.
type Role string

// The roles. The zero Role may do nothing.
const (
	Viewer  Role = "viewer"
	Regular Role = "user"
	Admin   Role = "admin"
)

// A User is a name with a role. The bearer of a server's single token is an Admin without a name.
type User struct {
	Name string `json:"name"`
	Role Role   `json:"role"`
}

// validName leaves the length out, since a counted repeat of such classes takes megabytes to compile.
var validName = regexp.MustCompile(`^[\pL\pN][\pL\pN._@+-]*$`)

// check quotes neither field, since a token may have been pasted in its place.
func (u User) check() error {
	if !validName.MatchString(u.Name) || utf8.RuneCountInString(u.Name) > 64 {
		return errors.New("a name is up to 64 letters, digits and ._@+-, and begins with a letter or digit")
	} else if u.Role != Viewer && u.Role != Regular && u.Role != Admin {
		return errors.New("a role is viewer, user or admin")
	}
	return nil
}

// Tokens are random, so a fast hash without salt hides them.
type tokenHash = [sha256.Size]byte

const (
	hashPrefix  = "sha256:"
	tokenPrefix = "bs_"
	heading     = "# Blockstep's users: a name, a role and the hash of a token. `blockstep users` keeps this file.\n"
)

// An entry is a user's line.
type entry struct {
	User
	hash tokenHash
}

// parseLine returns nil for a comment or an empty line.
func parseLine(line string) (*entry, error) {
	line, _, _ = strings.Cut(strings.TrimPrefix(line, "\ufeff"), "#")
	fields := strings.Fields(line)
	if len(fields) == 0 {
		return nil, nil
	} else if len(fields) != 3 {
		return nil, errors.New("a line is a name, a role and a hash, with spaces between")
	}
	digits, marked := strings.CutPrefix(fields[2], hashPrefix)
	hash, err := hex.DecodeString(digits)
	if !marked || err != nil || len(hash) != sha256.Size {
		return nil, errors.New("a hash is " + hashPrefix + " and 64 hexadecimal digits, as `blockstep users add` writes it")
	}
	e := &entry{User{fields[0], Role(fields[1])}, tokenHash(hash)}
	return e, e.check()
}

func parse(path, text string) ([]entry, error) {
	var entries []entry
	names, hashes := map[string]bool{}, map[tokenHash]bool{}
	for number, line := range strings.Split(text, "\n") {
		e, err := parseLine(line)
		if e != nil && (names[e.Name] || hashes[e.hash]) {
			err = errors.New("an earlier line has the same name or hash: remove one")
		}
		if err != nil {
			return nil, fault.Inputf("", "%s, line %d: %v", path, number+1, err)
		} else if e != nil {
			entries, names[e.Name], hashes[e.hash] = append(entries, *e), true, true
		}
	}
	return entries, nil
}

func read(path string) (string, error) {
	text, err := os.ReadFile(path)
	if errors.Is(err, os.ErrNotExist) {
		return "", fault.Inputf("", "there is no users file %s: `blockstep users add` makes one", path)
	} else if err != nil {
		return "", fault.Inputf("", "--users-file: %v", err)
	}
	return string(text), nil
}

// List returns the users of a file, in its order.
func List(path string) ([]User, error) {
	text, err := read(path)
	if err != nil {
		return nil, err
	}
	entries, err := parse(path, text)
	listed := make([]User, len(entries))
	for k, e := range entries {
		listed[k] = e.User
	}
	return listed, err
}

// Add gives a new user a line, making the file if need be, and returns their token.
func Add(path string, user User) (token string, err error) {
	if err := user.check(); err != nil {
		return "", fault.Inputf("", "%v", err)
	}
	token = tokenPrefix + rand.Text()
	return token, edit(path, func(lines []string) ([]string, error) {
		if slices.ContainsFunc(lines, isOf(user.Name)) {
			return nil, fault.Inputf("", "%s has a user %s already: for a new token or role, remove them and add them again",
				path, user.Name)
		}
		return append(lines, fmt.Sprintf("%s %s %s%x\n", user.Name, user.Role, hashPrefix, sha256.Sum256([]byte(token)))), nil
	})
}

// Remove takes a user's line out, and leaves the others and the comments as they are.
func Remove(path, name string) error {
	return edit(path, func(lines []string) ([]string, error) {
		if !slices.ContainsFunc(lines, isOf(name)) {
			return nil, fault.Inputf("", "%s has no user %q: `blockstep users list` shows them", path, name)
		}
		return slices.DeleteFunc(lines, isOf(name)), nil
	})
}

func isOf(name string) func(line string) bool {
	return func(line string) bool {
		e, _ := parseLine(line)
		return e != nil && e.Name == name
	}
}
