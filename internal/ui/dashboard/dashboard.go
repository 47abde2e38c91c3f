// Package dashboard is the read-only web view of a cluster. It is a client of
// the API, and its pages are rendered on the server, where html/template keeps
// users' names as text.
package dashboard

import (
	"bytes"
	"context"
	"embed"
	"errors"
	"html/template"
	"net"
	"net/http"
	"slices"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/blockstep/blockstep/client"
	"github.com/blockstep/blockstep/internal/control/security"
)

//go:embed pages static
var files embed.FS

// answerWithin turns a cluster without a leader into a page that says so.
const answerWithin = 5 * time.Second

// Scripts come from our own files alone. Styles may be inline, for the widths of bars.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; connect-src 'self'; " +
	"img-src data:; frame-ancestors 'none'; base-uri 'none'; form-action 'none'"

// Handler serves the dashboard. If there is a token, a browser gives it as the
// password, with any user name. hosts are the names that the Host header may
// hold, besides localhost and IP addresses.
func Handler(api *client.Client, token string, hosts []string) http.Handler {
	pages := template.Must(template.New("").Funcs(functions).ParseFS(files, "pages/*.html"))
	mux := http.NewServeMux()
	mux.Handle("GET /static/", http.FileServerFS(files))
	mux.Handle("GET /{$}", page(pages, "overview", api, loadOverview))
	mux.Handle("GET /jobs/{id}", page(pages, "job", api, loadJob))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", contentPolicy)
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		_, password, basic := r.BasicAuth()
		authorized := basic && security.SameToken(password, token) || security.Bears(r.Header.Get("Authorization"), token)
		switch {
		case !knownHost(r.Host, hosts):
			http.Error(w, "This host name is not allowed: add it with --http-host.", http.StatusMisdirectedRequest)
		case token == "" || authorized:
			mux.ServeHTTP(w, r)
		default:
			w.Header().Set("WWW-Authenticate", `Basic realm="Blockstep", charset="UTF-8"`)
			http.Error(w, "Give the API's token as the password, with any user name.", http.StatusUnauthorized)
		}
	})
}

// knownHost stops DNS rebinding, by which another site's page could read this
// one. That takes a name, so addresses are safe.
func knownHost(header string, hosts []string) bool {
	host := strings.Trim(header, "[]")
	if name, _, err := net.SplitHostPort(header); err == nil {
		host = name
	}
	same := func(name string) bool { return strings.EqualFold(name, host) }
	return net.ParseIP(host) != nil || same("localhost") || slices.ContainsFunc(hosts, same)
}

// A loader fetches what a page shows.
type loader[T any] func(context.Context, *client.Client, *http.Request) (T, error)

func page[T any](pages *template.Template, name string, api *client.Client, load loader[T]) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), answerWithin)
		defer cancel()
		var body bytes.Buffer
		data, err := load(ctx, api, r)
		if err == nil {
			err = pages.ExecuteTemplate(&body, name, data)
		}
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
		if err == nil {
			_, _ = body.WriteTo(w) // The browser has gone.
			return
		}
		code, message := http.StatusServiceUnavailable, status.Convert(err).Message()
		switch {
		case status.Code(err) == codes.NotFound, status.Code(err) == codes.InvalidArgument:
			code = http.StatusNotFound
		case errors.Is(err, context.DeadlineExceeded):
			message = "The cluster has no leader at the moment."
		}
		w.WriteHeader(code)
		_ = pages.ExecuteTemplate(w, "problem", message) // Likewise.
	}
}
