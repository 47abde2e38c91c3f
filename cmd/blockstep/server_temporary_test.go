package main

import (
	"bufio"
	"encoding/json"
	"io"
	"os"
	"testing"

	"github.com/blockstep/blockstep/client"
)

func TestATemporaryServerEndsWithItsInput(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	stdin, parent := io.Pipe()
	log, stderr := io.Pipe()
	root := newRootWriting(io.Discard)
	root.SetIn(stdin)
	root.SetErr(stderr)
	root.SetArgs([]string{"serve", "--temporary", "--listen", "127.0.0.1:0", "--log-format", "json"})
	status := make(chan int, 1)
	go func() {
		defer stderr.Close()
		status <- execute(t.Context(), root)
	}()
	var line struct{ Msg, Address string }
	for lines := bufio.NewScanner(log); line.Msg != "serving the API"; {
		if !lines.Scan() || json.Unmarshal(lines.Bytes(), &line) != nil {
			t.Fatalf("the log ends with %q", lines.Text())
		}
	}
	go io.Copy(io.Discard, log) //nolint:errcheck // It ends with the server.
	api, err := client.New(line.Address)
	if err != nil {
		t.Fatal(err)
	}
	defer api.Close()
	if described, err := api.Cluster(t.Context()); len(described.GetWorkers()) != 1 {
		t.Errorf("the cluster is %v: %v", described, err)
	}
	parent.Close()
	if got := <-status; got != 0 {
		t.Errorf("the exit status is %d", got)
	}
	if left, err := os.ReadDir(dir); len(left) > 0 || err != nil {
		t.Errorf("it left %v: %v", left, err)
	}
}
