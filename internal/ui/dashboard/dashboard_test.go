package dashboard_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/blockstep/blockstep/coordinator"
	"github.com/blockstep/blockstep/internal/testutil/testcluster"
	"github.com/blockstep/blockstep/internal/ui/dashboard"
)

func TestTokenAndHost(t *testing.T) {
	handler := dashboard.Handler(testcluster.Start(t, coordinator.Config{}, 0).Client, "secret", []string{"blockstep"})
	for _, c := range []struct {
		method, url, password, header string
		want                          int
	}{
		{"GET", "http://localhost:1/", "secret", "", http.StatusOK},
		{"GET", "http://[::1]/", "", "Bearer secret", http.StatusOK},
		{"GET", "http://Blockstep:1/static/live.js", "secret", "", http.StatusOK},
		{"GET", "http://localhost/", "", "", http.StatusUnauthorized},
		{"GET", "http://localhost/jobs/x", "wrong", "", http.StatusUnauthorized},
		{"GET", "http://rebound.example/", "secret", "", http.StatusMisdirectedRequest},
		{"GET", "http://localhost.example/", "secret", "", http.StatusMisdirectedRequest},
		{"GET", "http://localhost/jobs/%3Cb%3E", "secret", "", http.StatusNotFound},
		{"POST", "http://localhost/", "secret", "", http.StatusMethodNotAllowed},
	} {
		req, got := httptest.NewRequest(c.method, c.url, nil), httptest.NewRecorder()
		req.Header.Set("Authorization", c.header)
		if c.password != "" {
			req.SetBasicAuth("anyone", c.password)
		}
		handler.ServeHTTP(got, req)
		if got.Code != c.want || strings.Contains(got.Body.String(), "<b>&") {
			t.Errorf("%+v gives %d: %.200s", c, got.Code, got.Body)
		}
	}
}
