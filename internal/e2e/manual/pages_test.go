//go:build unix

package manual

import (
	"cmp"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc"

	"github.com/blockstep/blockstep/internal/model/catalog"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func TestTheAPIPageListsEveryCall(t *testing.T) {
	page := read(t, "docs/api.md")
	listed := 0
	expect := func(service *grpc.ServiceDesc, method string) {
		listed++
		if !strings.Contains(page, "`"+strings.TrimPrefix(service.ServiceName, "blockstep.v1.")+"/"+method+"`") {
			t.Errorf("docs/api.md lacks %s", method)
		}
	}
	for _, service := range []*grpc.ServiceDesc{
		&pb.JobService_ServiceDesc, &pb.DatasetService_ServiceDesc, &pb.TaskService_ServiceDesc,
		&pb.ClusterService_ServiceDesc,
	} {
		for _, method := range service.Methods {
			expect(service, method.MethodName)
		}
		for _, stream := range service.Streams {
			expect(service, stream.StreamName)
		}
	}
	if rows := strings.Count(page, "Service/") - strings.Count(page, "v1.JobService/"); rows != listed {
		t.Errorf("docs/api.md has %d calls, and the API %d", rows, listed)
	}
}

func TestEveryModelHasAPage(t *testing.T) {
	for _, m := range catalog.All() {
		name := m.Describe().Name
		if !regexp.MustCompile("`" + name + "`[^]|]*]\\(docs/models/").MatchString(read(t, "README.md")) {
			t.Errorf("the README's table of models has no page for %s", name)
		}
	}
}

func allPages() []string {
	pages, _ := fs.Glob(os.DirFS(repository), "docs/*.md")
	models, _ := fs.Glob(os.DirFS(repository), "docs/models/*.md")
	return slices.Concat(pages, models, []string{"README.md", "examples/README.md"})
}

// Blocks of code and the generated reference are left out: they hold the flags of other programs too.
func TestFlagsExist(t *testing.T) {
	flag := regexp.MustCompile(`--[a-z][a-z0-9-]*`)
	known := append(flag.FindAllString(read(t, "cmd/blockstep/testdata/promises.txt"), -1), "--help",
		"--auto-compaction-mode", "--auto-compaction-retention", "--quota-backend-bytes") // The last three are etcd's.
	for _, page := range allPages() {
		// These name the flags of peers, of the benchmarks' script and of pip.
		if slices.Contains([]string{"docs/benchmarks.md", "docs/development.md", "docs/python.md"}, page) {
			continue
		}
		prose, _, _ := strings.Cut(read(t, page), "<!-- Generated from here on")
		for _, name := range flag.FindAllString(codeBlock.ReplaceAllString(prose, ""), -1) {
			if !slices.Contains(known, name) {
				t.Errorf("%s names %s, which no command has", page, name)
			}
		}
	}
}

func TestLinksLeadSomewhere(t *testing.T) {
	links := regexp.MustCompile(`(?:\]\(|src=")([^)":#\s]*)(?:#([^)]*))?[)"]`)
	for _, page := range allPages() {
		for _, link := range links.FindAllStringSubmatch(codeBlock.ReplaceAllString(read(t, page), ""), -1) {
			target := filepath.Join(filepath.Dir(page), cmp.Or(link[1], filepath.Base(page)))
			if _, err := os.Stat(filepath.Join(repository, target)); err != nil {
				t.Errorf("%s: %v", page, err)
			} else if link[2] != "" && !strings.Contains(anchors(read(t, target)), "#-"+link[2]+"\n") {
				t.Errorf("%s: %s has no section %s", page, target, link[2])
			}
		}
	}
}

// anchors spells a page as links spell its headings.
func anchors(page string) string {
	return regexp.MustCompile(`[^\w#\n-]`).ReplaceAllString(strings.ReplaceAll(strings.ToLower(page), " ", "-"), "")
}
