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
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/blockstep/blockstep/client"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

//go:embed pages static
var files embed.FS

// answerWithin turns a cluster without a leader into a page that says so.
const answerWithin = 5 * time.Second

// Scripts come from our own files alone. Styles may be inline, for the widths of bars.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; connect-src 'self'; " +
	"img-src data:; frame-ancestors 'none'; base-uri 'none'; form-action 'none'"

// Handler serves the dashboard. It decides no access: api bears no token, and each call gets the browser's,
// which is the password under any user name. hosts are the names that the Host header may hold, besides
// localhost and IP addresses.
func Handler(api *client.Client, hosts []string) http.Handler {
	mux := http.NewServeMux()
	for pattern, handler := range routes(api) {
		mux.Handle(pattern, handler)
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", contentPolicy)
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		if !knownHost(r.Host, hosts) {
			http.Error(w, "This host name is not allowed: add it with --http-host.", http.StatusMisdirectedRequest)
			return
		}
		ctx, cancel := context.WithTimeout(withToken(r), answerWithin)
		defer cancel()
		mux.ServeHTTP(w, r.WithContext(ctx))
	})
}

func routes(api *client.Client) map[string]http.Handler {
	pages := template.Must(template.New("").Funcs(functions).ParseFS(files, "pages/*.html"))
	return map[string]http.Handler{
		"GET /static/":   static(api),
		"GET /{$}":       page(pages, "overview", api, loadOverview),
		"GET /jobs/{id}": page(pages, "job", api, loadJob),
	}
}

// withToken returns a context whose calls bear the request's token.
func withToken(r *http.Request) context.Context {
	header := r.Header.Get("Authorization")
	if _, password, basic := r.BasicAuth(); basic {
		header = "Bearer " + password
	}
	// gRPC would not send anything else, and no token holds it.
	if header == "" || strings.ContainsFunc(header, func(c rune) bool { return c < ' ' || c > '~' }) {
		return r.Context()
	}
	return metadata.AppendToOutgoingContext(r.Context(), "authorization", header)
}

// challenged asks for a token if the API has refused a call for want of one.
func challenged(w http.ResponseWriter, err error) bool {
	if status.Code(err) != codes.Unauthenticated {
		return false
	}
	w.Header().Set("WWW-Authenticate", `Basic realm="Blockstep", charset="UTF-8"`)
	http.Error(w, "Give your token as the password, with any user name.", http.StatusUnauthorized)
	return true
}

// static also serves a cluster without a leader, whose page needs its styles: a token is checked before that shows.
func static(api *client.Client) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		_, err := pb.NewClusterServiceClient(api.Conn()).GetCluster(r.Context(), &pb.GetClusterRequest{})
		if !challenged(w, err) {
			http.FileServerFS(files).ServeHTTP(w, r)
		}
	}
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
		var body bytes.Buffer
		data, err := load(r.Context(), api, r)
		if challenged(w, err) {
			return
		} else if err == nil {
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
