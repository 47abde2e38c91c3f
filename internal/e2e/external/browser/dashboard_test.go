// Package browser_test looks at the dashboard through Chromium.
package browser_test

import (
	"context"
	"flag"
	"fmt"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/blockstep/blockstep/coordinator"
	"github.com/blockstep/blockstep/internal/failpoint"
	"github.com/blockstep/blockstep/internal/testutil/testcluster"
	"github.com/blockstep/blockstep/internal/ui/dashboard"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
	"github.com/blockstep/blockstep/worker"
)

var screenshots = flag.String("screenshots", "", "write pictures of the pages to this directory")

func browser(t *testing.T) context.Context {
	path, err := exec.LookPath("chromium")
	if err != nil {
		t.Skip("needs chromium")
	}
	// It resolves no name, so it can reach nothing but the test's own server.
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(path), chromedp.NoSandbox,
		chromedp.WSURLReadTimeout(testcluster.Patience),
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	ctx, stop := chromedp.NewExecAllocator(context.WithoutCancel(t.Context()), options...)
	t.Cleanup(stop)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(closeTab)
	return ctx
}

func TestABrowserFollowsAJobThroughACrash(t *testing.T) {
	const name = `<img src=x id=injected> & "topics"`
	tab := browser(t)
	evaluate := func(script string) string {
		text, err := chromedp.Run(tab, chromedp.Evaluate[string]("String("+script+")"))
		testcluster.Check(t, err)
		return text
	}
	shows := func(selector, words string) {
		t.Helper()
		testcluster.Await(t, selector+" to show "+words, func() bool {
			time.Sleep(50 * time.Millisecond)
			return strings.Contains(evaluate(fmt.Sprintf("document.querySelector(%q)?.textContent", selector)), words)
		})
		if evaluate(`document.getElementById("injected")`) != "null" {
			t.Fatal("the job's name became an element")
		}
	}
	c := testcluster.StartTeam(t, coordinator.Config{})
	for range 3 {
		c.AddWorker(worker.Config{})
	}
	site := httptest.NewServer(dashboard.Handler(c.As("nobody"), nil))
	defer site.Close()
	hurry := failpoint.SetStep(func(int) { time.Sleep(100 * time.Millisecond) })
	defer hurry()
	topics := &pb.Generator{Kind: "topics", Rows: 400, Cols: 2000, Rank: 8, Density: new(0.02)}
	job, err := c.As("one").Submit(t.Context(), &pb.SubmitJobRequest{
		Name:    name,
		Input:   &pb.Input{Source: &pb.Input_Generator{Generator: topics}},
		Model:   &pb.SubmitJobRequest_Nmf{Nmf: &pb.Nmf{Rank: 12}},
		Options: &pb.Options{Workers: 3, Tol: new(0.0), MaxIter: new(int32(1000))},
	})
	testcluster.Check(t, err)
	base := strings.Replace(site.URL, "//", "//user:"+c.Tokens["one"]+"@", 1)

	testcluster.Check(t, chromedp.Do(tab, chromedp.Navigate(base)))
	shows("#jobs", name)
	shows("#jobs", "running")
	shows("#workers", "127.0.0.1")
	photograph(tab, t, "cluster")

	// From here on the page is not loaded again: it must update itself.
	testcluster.Check(t, chromedp.Do(tab, chromedp.Navigate(base+"/jobs/"+job.GetId())))
	shows("h1", name+" running")
	shows("#workers", "Row blocks")
	victim, id := c.WorkerOf(job.GetId())
	testcluster.Check(t, victim.Close())
	shows("#events", "worker "+id+" lost")
	testcluster.Await(t, "a curve", func() bool {
		return evaluate(`document.querySelector("#convergence polyline")`) != "null"
	})
	photograph(tab, t, "job")
	hurry()
	shows("h1", "succeeded")
}

func photograph(tab context.Context, t *testing.T, page string) {
	if *screenshots == "" {
		return
	}
	for _, scheme := range []string{"light", "dark"} {
		for _, width := range []int64{1180, 390} {
			testcluster.Check(t, chromedp.Do(tab, chromedp.EmulateViewport(width, 600)))
			_, err := chromedp.Call(tab, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
				Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
			})
			testcluster.Check(t, err)
			picture, err := chromedp.Run(tab, chromedp.FullScreenshot(100))
			testcluster.Check(t, err)
			file := fmt.Sprintf("%s-%s-%d.png", page, scheme, width)
			testcluster.Check(t, os.WriteFile(filepath.Join(*screenshots, file), picture, 0o600))
		}
	}
}
