//go:build unix

package manual

import (
	"bytes"
	"fmt"
	"log"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/blockstep/blockstep/coordinator"
	"github.com/blockstep/blockstep/internal/testutil/testcluster"
)

const repository = "../../.."

// TestMain installs the binary, as the README says, into a directory at the front of PATH.
func TestMain(m *testing.M) {
	bin, err := os.MkdirTemp("", "blockstep-bin-")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(bin)
	install := exec.Command("go", "install", "-ldflags=-s -w", "./cmd/blockstep")
	install.Dir, install.Env = repository, append(os.Environ(), "GOBIN="+bin)
	if output, err := install.CombinedOutput(); err != nil {
		log.Panicf("%v\n%s", err, output)
	}
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "BLOCKSTEP_") && name != "BLOCKSTEP_TEST_DATA" {
			_ = os.Unsetenv(name) // A developer's own server must play no part.
		}
	}
	_ = os.Setenv("PATH", bin+string(os.PathListSeparator)+os.Getenv("PATH"))
	m.Run()
}

func read(t *testing.T, page string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(repository, page))
	testcluster.Check(t, err)
	return string(text)
}

// codeBlock captures a block's language and its text.
var codeBlock = regexp.MustCompile("(?s)```(\\w*)\n(.*?)```")

// example returns the page's first block of code that holds the words.
func example(t *testing.T, page, words string) string {
	t.Helper()
	for _, block := range codeBlock.FindAllStringSubmatch(read(t, page), -1) {
		if strings.Contains(block[2], words) {
			return block[2]
		}
	}
	t.Fatalf("%s has no example with %q", page, words)
	return ""
}

// clone makes a folder that has what the manual's commands read from the repository.
func clone(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	testcluster.Check(t, os.CopyFS(filepath.Join(dir, "examples"), os.DirFS(filepath.Join(repository, "examples"))))
	return dir
}

func shell(t *testing.T, dir, script string, expected ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "sh", "-e", "-c", script)
	cmd.Dir = dir
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v from\n%s\n%s", err, script, output)
	}
	for _, words := range expected {
		if !bytes.Contains(output, []byte(words)) {
			t.Errorf("%s does not print %q:\n%s", script, words, output)
		}
	}
	return string(output)
}

// daemon runs a server until the test ends, and demands that SIGTERM stops it cleanly.
func daemon(t *testing.T, args ...string) {
	cmd := exec.Command("blockstep", args...)
	cmd.Stderr = t.Output()
	testcluster.Check(t, cmd.Start())
	t.Cleanup(func() {
		testcluster.Check(t, cmd.Process.Signal(syscall.SIGTERM))
		testcluster.Check(t, cmd.Wait())
	})
}

func TestTheDemoRunsFromAnyFolder(t *testing.T) {
	shell(t, t.TempDir(), "blockstep demo", "converged", "2 workers")
}

// The binary stands in for `go run`, which would link it again. The figures are those of the README's picture.
func TestTheFirstFit(t *testing.T) {
	fit := strings.Replace(example(t, "README.md", "go run"), "go run ./cmd/blockstep", "blockstep", 1)
	shell(t, clone(t), fit+"test -s out/report.html", "converged", "explains 87.7%", "the RMSE is 290.6")
}

func TestTheGoProgram(t *testing.T) {
	path := filepath.Join(t.TempDir(), "main.go")
	testcluster.Check(t, os.WriteFile(path, []byte(example(t, "docs/sdk.md", "package main")), 0o600))
	shell(t, repository, "go run "+path, "converged: true, error: 0.000")
}

func TestGrpcurl(t *testing.T) {
	if _, err := exec.LookPath("grpcurl"); err != nil {
		t.Skip("needs grpcurl, which `make tools` builds into bin/")
	}
	address := testcluster.Start(t, coordinator.Config{}, 1).Addresses[0]
	here := strings.NewReplacer("localhost:7450", address)
	shell(t, "", here.Replace(example(t, "docs/api.md", "WatchJob")), "JOB_STATE_SUCCEEDED", "STOP_REASON_CONVERGED",
		`"values"`)
}

func TestSeparateSecuredProcessesGiveTheSameBytes(t *testing.T) {
	dir, c := t.TempDir(), testcluster.New(t)
	t.Chdir(dir)
	shell(t, "", "blockstep certs --out keys; blockstep generate topics --rows 300 --cols 900 --density 0.03 --out a.mtx",
		"--tls-ca keys/api/ca.crt --token-file keys/token")
	member, probes := []string{"--etcd", c.Etcd[0], "--store", "file://" + c.Store}, testcluster.FreeAddress(t)
	daemon(t, append([]string{"worker"}, member...)...)
	daemon(t, append([]string{"worker", "--threads", "1"}, member...)...)
	daemon(t, append([]string{
		"coordinator", "--listen", c.Addresses[0], "--probe-listen", probes, "--tls-dir", "keys/api", "--token-file",
		"keys/token",
	}, member...)...)
	get := func(path string) (int, string) {
		response, err := http.Get("http://" + probes + path)
		if err != nil {
			return 0, ""
		}
		defer response.Body.Close()
		var body bytes.Buffer
		_, _ = body.ReadFrom(response.Body)
		return response.StatusCode, body.String()
	}
	testcluster.Await(t, "readiness", func() bool { code, _ := get("/readyz"); return code == http.StatusOK })
	shell(t, "", fmt.Sprintf(`blockstep fit nmf a.mtx --rank 5 --out alone
		blockstep fit nmf a.mtx --rank 5 --workers 2 --out apart --server %s --tls-ca keys/api/ca.crt --token-file keys/token
		cmp alone/W.npy apart/W.npy; cmp alone/H.npy apart/H.npy`, c.Addresses[0]))

	_, metrics := get("/metrics")
	for _, sample := range []string{
		`blockstep_jobs_ended_total{model="nmf",state="succeeded"} 1`, `blockstep_round_seconds_count{part="exchange"}`,
		"blockstep_workers 2",
	} {
		if !strings.Contains(metrics, sample) {
			t.Errorf("the metrics lack %s", sample)
		}
	}
	if code, _ := get("/debug/pprof/"); code != http.StatusNotFound {
		t.Errorf("without --pprof, profiles answer %d", code)
	}
}
