package dashboard

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/blockstep/blockstep/coordinator"
	"github.com/blockstep/blockstep/internal/testutil/testcluster"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func TestTokenAndHost(t *testing.T) {
	const secret = testcluster.AdminToken
	handler := Handler(testcluster.StartTeam(t, coordinator.Config{}).As("nobody"), []string{"blockstep"})
	for _, c := range []struct {
		method, url, password, header string
		want                          int
	}{
		{"GET", "http://localhost:1/", secret, "", http.StatusOK},
		{"GET", "http://[::1]/", "", "Bearer " + secret, http.StatusOK},
		{"GET", "http://Blockstep:1/static/live.js", secret, "", http.StatusOK},
		{"GET", "http://localhost/", "", "", http.StatusUnauthorized},
		{"GET", "http://localhost/", "wröng\n", "", http.StatusUnauthorized},
		{"GET", "http://localhost/jobs/x", "wrong", "", http.StatusUnauthorized},
		{"GET", "http://rebound.example/", secret, "", http.StatusMisdirectedRequest},
		{"GET", "http://localhost.example/", secret, "", http.StatusMisdirectedRequest},
		{"GET", "http://localhost/jobs/%3Cb%3E", secret, "", http.StatusNotFound},
		{"POST", "http://localhost/", secret, "", http.StatusMethodNotAllowed},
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

func TestEveryRouteWithEveryRole(t *testing.T) {
	team := testcluster.StartTeam(t, coordinator.Config{})
	job, err := team.As("one").Submit(t.Context(), &pb.SubmitJobRequest{
		Name:  "a private name",
		Input: &pb.Input{Source: &pb.Input_Dense{Dense: &pb.DenseMatrix{Rows: 1, Cols: 1, Values: []float64{1}}}},
		Model: &pb.SubmitJobRequest_Nmf{Nmf: &pb.Nmf{Rank: 1}},
	})
	testcluster.Check(t, err)
	probes := map[string]struct {
		path, owner string // how the page shows the job's owner, if it shows the job
		forOthers   int
	}{
		"GET /static/":   {"/static/live.js", "", http.StatusOK},
		"GET /{$}":       {"/", "<td>one</td>", http.StatusOK},
		"GET /jobs/{id}": {"/jobs/" + job.GetId(), " of one", http.StatusNotFound},
	}
	api := team.As("nobody")
	for route := range routes(api) {
		probe, known := probes[route]
		if !known {
			t.Fatalf("%s has no probe: say what each role sees of it", route)
		}
		for name, want := range map[string]int{
			"nobody": http.StatusUnauthorized, "two": probe.forOthers,
			"one": http.StatusOK, "viewer": http.StatusOK, "admin": http.StatusOK, "single": http.StatusOK,
		} {
			req, got := httptest.NewRequest("GET", "http://localhost"+probe.path, nil), httptest.NewRecorder()
			req.SetBasicAuth("one", team.Tokens[name])
			Handler(api, nil).ServeHTTP(got, req)
			page, sees := got.Body.String(), probe.owner != "" && name != "nobody" && name != "two"
			shown := strings.Contains(page, job.GetName())
			if got.Code != want || shown != sees || sees && !strings.Contains(page, probe.owner) {
				t.Errorf("%s as %s gives %d:\n%s", route, name, got.Code, page)
			}
		}
	}
}
