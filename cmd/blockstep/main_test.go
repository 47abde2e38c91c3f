package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/blockstep/blockstep/local"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func TestMain(m *testing.M) {
	// A developer's own server must play no part.
	if filepath.Base(os.Args[0]) != "blockstep" && filepath.Base(os.Args[0]) != "blockstep.exe" {
		for _, name := range append([]string{"server"}, credentialFlags...) {
			os.Unsetenv(envTwin(name))
		}
	}
	testscript.Main(m, map[string]func(){"blockstep": main})
}

func startTestCluster(t *testing.T, config local.Config) *local.Cluster {
	cluster, err := local.Start(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { cluster.Close() })
	return cluster
}

// TestScripts gives each script a cluster at $ADDR whose token is "secret", its own files
// over HTTP at $URL, and these commands:
//
//	status N PROGRAM ARG...  runs a program and demands its exit status
//	keep NAME                sets $NAME to the last standard output
//	write FILE TEXT          writes text that has Go's escapes
func TestScripts(t *testing.T) {
	var config local.Config
	config.Coordinator.Token = "secret"
	cluster := startTestCluster(t, config)
	testscript.Run(t, testscript.Params{
		Dir: filepath.Join("testdata", "script"),
		Setup: func(env *testscript.Env) error {
			files := httptest.NewServer(http.FileServer(http.Dir(env.WorkDir)))
			env.Defer(files.Close)
			env.Setenv("URL", files.URL)
			env.Setenv("ADDR", cluster.Addr())
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"status": func(ts *testscript.TestScript, _ bool, args []string) {
				if got := fmt.Sprint(exitStatus(ts.Exec(args[1], args[2:]...))); got != args[0] {
					ts.Fatalf("exit status %s, want %s", got, args[0])
				}
			},
			"write": func(ts *testscript.TestScript, _ bool, args []string) {
				text, err := strconv.Unquote(`"` + args[1] + `"`)
				ts.Check(err)
				ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(text), 0o600))
			},
			"keep": func(ts *testscript.TestScript, _ bool, args []string) {
				ts.Setenv(args[0], strings.TrimSpace(ts.ReadFile("stdout")))
			},
		},
	})
}

func exitStatus(err error) int {
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return exit.ExitCode()
	} else if err != nil {
		return -1
	}
	return 0
}

func TestInterruptLeavesNothing(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows cannot send an interrupt")
	}
	cluster := startTestCluster(t, local.Config{})
	const table = "1,2,7\n3,1,2\n5,9,1\n"
	for _, c := range []struct {
		name, when, input string
		flags             []string
	}{
		{"embedded", "iteration", table, nil},
		{"on a server", "iteration", table, []string{"--server", cluster.Addr()}},
		{"with input that never ends", "reading", "", nil},
	} {
		t.Run(c.name, func(t *testing.T) {
			dir := t.TempDir()
			args := strings.Fields("fit nmf - --rank 2 --tol 0 --max-iter 2000000000 --out result")
			cmd := exec.CommandContext(t.Context(), "blockstep", append(args, c.flags...)...)
			cmd.Dir, cmd.Env = dir, append(os.Environ(), "TMPDIR="+dir)
			stdin, inErr := cmd.StdinPipe()
			stderr, outErr := cmd.StderrPipe()
			if err := errors.Join(inErr, outErr, cmd.Start()); err != nil {
				t.Fatal(err)
			}
			if _, err := io.WriteString(stdin, table); err != nil {
				t.Fatal(err)
			}
			if c.input != "" {
				stdin.Close()
			}
			var seen string
			for lines, sent := bufio.NewScanner(stderr), false; lines.Scan(); {
				seen += lines.Text() + "\n"
				if !sent && strings.Contains(seen, c.when) {
					sent = cmd.Process.Signal(os.Interrupt) == nil
				}
			}
			left, _ := os.ReadDir(dir)
			if status := exitStatus(cmd.Wait()); status != exitInterrupted || len(left) > 0 {
				t.Errorf("exit status %d, leaving %v, after:\n%s", status, left, seen)
			}
		})
	}
	for job, err := range cluster.Jobs(t.Context(), 0) {
		if err != nil || job.GetState() != pb.JobState_JOB_STATE_CANCELLED {
			t.Errorf("the server has %v (%v)", job, err)
		}
	}
	for dataset, err := range cluster.Datasets(t.Context()) {
		t.Errorf("the server still has %v (%v)", dataset, err)
	}
}
