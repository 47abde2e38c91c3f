// Package source reads and writes the URLs that a server's operator has allowed.
package source

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/blockstep/blockstep/internal/fault"
	"github.com/blockstep/blockstep/internal/storage/store"
)

// ErrNotAllowed refuses a URL. No message repeats the URL, which may hold a secret.
var ErrNotAllowed = errors.New("the server may not read this URL")

const maxRedirects = 5

// An Allowlist holds the folders below which URLs may be read.
type Allowlist struct{ prefixes []*url.URL }

// Allow takes prefixes such as file:///data, https://host/folder or s3://bucket/folder?region=x.
// The host * stands for every host or bucket.
func Allow(prefixes []string) (*Allowlist, error) {
	list := &Allowlist{}
	for _, prefix := range prefixes {
		u, err := store.ParseURL(prefix)
		if err != nil || !wellFormed(u) || u.RawQuery != "" && u.Scheme != "s3" {
			return nil, fault.Inputf("",
				"an --allow-url is not a prefix like file:///data, https://host/folder or s3://bucket/folder")
		}
		u.Path = strings.TrimSuffix(u.Path, "/") + "/"
		list.prefixes = append(list.prefixes, u)
	}
	return list, nil
}

var keyEscapes = strings.NewReplacer("%2e", ".", "%2f", "/", "%5c", "/", "\\", "/", ";", "/")

func wellFormed(u *url.URL) bool {
	known := u.Scheme == "http" || u.Scheme == "https" || u.Scheme == "s3"
	// Servers differ on backslashes, on ";" and on what is encoded twice, so none may hide a "..".
	plain := !strings.ContainsAny(u.Path, "\\;%\x00") && !strings.Contains(u.Path+"/", "/../")
	if u.Scheme == "s3" { // The SDK encodes a key, so it may hold these too, as long as no reading of it climbs.
		plain = !strings.Contains(keyEscapes.Replace(strings.ToLower(u.Path))+"/", "/../")
	}
	located := u.Scheme == "file" && u.Host == "" && u.Path != "" || known && u.Host != ""
	return plain && located && u.User == nil && u.Opaque == ""
}

// match returns the prefix that a URL is below, and the rest of its path.
func (a *Allowlist) match(u *url.URL) (prefix *url.URL, rest string, err error) {
	if !wellFormed(u) {
		return nil, "",
			fmt.Errorf("%w: it must be a file, http, https or s3 URL with no password and no \"..\"", ErrNotAllowed)
	}
	if u.RawQuery != "" && !strings.HasPrefix(u.Scheme, "http") {
		return nil, "", fmt.Errorf("%w: leave out its parameters, which only the operator sets", ErrNotAllowed)
	}
	for _, prefix := range a.prefixes {
		rest, below := strings.CutPrefix(u.Path, prefix.Path)
		if below && u.Scheme == prefix.Scheme && (prefix.Host == "*" || strings.EqualFold(u.Host, prefix.Host)) {
			matched := *prefix
			matched.Host = u.Host
			return &matched, rest, nil
		}
	}
	return nil, "", fmt.Errorf("%w: upload the file, or have the operator add its folder with --allow-url", ErrNotAllowed)
}

// Get opens a URL of the web that is allowed. Reading more than maxBytes fails.
func (a *Allowlist) Get(ctx context.Context, address string, maxBytes int64) (io.ReadCloser, error) {
	u, err := parse(address)
	if err != nil {
		return nil, err
	} else if _, _, err := a.match(u); err != nil {
		return nil, err
	}
	body, err := a.get(ctx, u)
	if errors.Is(err, ErrNotAllowed) {
		return nil, err
	} else if err != nil {
		return nil, absentf("cannot read %s: %v", Name(address), err)
	}
	return &limited{body, maxBytes, maxBytes}, nil
}

func (a *Allowlist) get(ctx context.Context, u *url.URL) (io.ReadCloser, error) {
	client := &http.Client{CheckRedirect: func(next *http.Request, earlier []*http.Request) error {
		if len(earlier) > maxRedirects {
			return errors.New("too many redirects")
		}
		_, _, err := a.match(next.URL)
		return err
	}}
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, u.String(), nil)
	if err != nil {
		return nil, errors.New("the URL is not valid")
	}
	req.Close = true
	response, err := client.Do(req)
	if withURL := new(url.Error); errors.As(err, &withURL) {
		return nil, withURL.Err
	} else if err != nil {
		return nil, err
	}
	if response.StatusCode != http.StatusOK {
		_ = response.Body.Close()
		return nil, fmt.Errorf("the server answered %d %s", response.StatusCode, http.StatusText(response.StatusCode))
	}
	return response.Body, nil
}

func tooLong(maxBytes int64) error {
	return fault.Inputf("url", "the input has more than %d bytes: raise the server's --max-upload", maxBytes)
}

// limited fails where io.LimitReader would end quietly, and so yield a smaller matrix.
type limited struct {
	io.ReadCloser
	left, limit int64
}

func (l *limited) Read(p []byte) (int, error) {
	n, err := l.ReadCloser.Read(p)
	l.left -= int64(n)
	if l.left < 0 {
		return 0, tooLong(l.limit)
	}
	return n, err
}
