package client_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// A program that imports the SDK inherits every requirement of its module.
func TestTheModuleRequiresNoToolOfDeployment(t *testing.T) {
	content, err := os.ReadFile("../go.mod")
	if err != nil {
		t.Fatal(err)
	}
	// etcd needs k8s.io/utils and sigs.k8s.io/yaml.
	unwanted := regexp.MustCompile(`(?m)^replace|chromedp|kustomize|k8s\.io/(api|client-go|pod-security)`)
	if found := unwanted.Find(content); found != nil {
		t.Errorf("go.mod has %s: a test that needs it belongs in internal/e2e/external", found)
	}
}

// TestSeparateModule builds examples/remote as a module of its own, with no network.
func TestSeparateModule(t *testing.T) {
	if testing.Short() {
		t.Skip("this links a program")
	}
	root, err := filepath.Abs("..")
	if err != nil {
		t.Fatal(err)
	}
	read := func(name string) string {
		content, err := os.ReadFile(filepath.Join(root, name))
		if err != nil {
			t.Fatal(err)
		}
		return string(content)
	}
	goLine := regexp.MustCompile(`(?m)^go .*`).FindString(read("go.mod"))
	dir := t.TempDir()
	for name, content := range map[string]string{
		"go.mod":  "module example.com/user\n" + goLine,
		"go.work": fmt.Sprintf("%s\nuse .\nuse %q\n", goLine, root),
		"main.go": read("examples/remote/main.go"),
		"a.csv":   "1,2\n2,4\n3,6\n",
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	goCommand := func(args ...string) string {
		cmd := exec.CommandContext(t.Context(), "go", args...)
		cmd.Dir, cmd.Env = dir, append(os.Environ(), "GOPROXY=off", "GOWORK=", "BLOCKSTEP_TOKEN=")
		output, err := cmd.CombinedOutput()
		if err != nil {
			t.Fatalf("go %v: %v\n%s", args, err, output)
		}
		return string(output)
	}
	serverCode := regexp.MustCompile(`etcd|gocloud|blockstep/(coordinator|worker|local)|` +
		`blockstep/internal/(result|ui|model|control|storage|data|dist|numeric).*`)
	for _, found := range serverCode.FindAllString(goCommand("list", "-deps", "."), -1) {
		if found != "blockstep/internal/data/fit" {
			t.Errorf("the SDK depends on %s", found)
		}
	}
	addr, stop := startServer()
	defer stop()
	output := goCommand("run", ".", "-server", addr, "-rank", "1", "a.csv")
	if !strings.Contains(output, "W is 3 x 1, and the relative error is 0.000") {
		t.Errorf("got %s", output)
	}
}
