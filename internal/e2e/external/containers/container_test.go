//go:build container

package containers_test

import (
	"crypto/tls"
	"crypto/x509"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protojson"

	"github.com/blockstep/blockstep/client"
	"github.com/blockstep/blockstep/internal/control/security"
	"github.com/blockstep/blockstep/internal/e2e/external/manifests"
	"github.com/blockstep/blockstep/internal/testutil/testcluster"
	"github.com/blockstep/blockstep/local"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

const (
	etcd        = "blockstep-etcd"
	coordinator = "blockstep-coordinator"
	worker      = "blockstep-worker"
)

// longJob spends its time on exchanges, so that it outlasts the faults and a local fit is still quick.
func longJob(workers int32) *pb.SubmitJobRequest {
	req := &pb.SubmitJobRequest{}
	_ = protojson.Unmarshal([]byte(`{"input":{"generator":{"kind":"low-rank","rows":90,"cols":70,"noise":0.5}},
		"nmf":{"rank":8},"options":{"tol":0,"max_iter":60000,"checkpoint_every":"0.3s"}}`), req)
	req.Options.Workers = workers
	return req
}

func TestProductionOverlay(t *testing.T) {
	s := newSite(t)
	startAll := func(workload string) (pods []pod) {
		for number := range s.workload(workload).Replicas {
			pods = append(pods, s.start(workload, number))
		}
		return pods
	}
	// The worst order: each starts before what it needs.
	workers, coordinators := startAll(worker), startAll(coordinator)
	for _, p := range slices.Concat(workers, coordinators) {
		testcluster.Await(t, p.container+" to be alive without etcd", p.alive)
		if p.ready() {
			t.Errorf("%s is ready without etcd", p.container)
		}
	}
	for _, p := range slices.Concat(startAll(etcd), coordinators, workers) {
		testcluster.Await(t, p.container+" to be ready", p.ready)
	}
	c := s.connect(coordinators)
	c.AwaitWorkers(len(workers))
	limit := s.workload(worker).Pod.Spec.Containers[0].Resources.Limits.Memory().Value()
	if offered := c.Members().GetWorkers()[0].GetMemoryBytes(); offered > limit {
		t.Errorf("a worker offers %d bytes under a limit of %d", offered, limit)
	}
	s.useGrpcurl(c, coordinators[1])
	s.runExampleJob()

	job, err := c.Submit(t.Context(), longJob(3))
	testcluster.Check(t, err)
	// survives applies a fault to the running job, and waits for a round on three workers after it.
	survives := func(what string, fault func()) {
		before := c.AwaitJob(job.GetId(), "a checkpoint", func(j *pb.Job) bool {
			return j.GetProgress().GetCheckpointIteration() > 0
		})
		fault()
		after := c.AwaitJob(job.GetId(), "it to survive "+what, func(j *pb.Job) bool {
			return j.GetEpoch() > before.GetEpoch() && len(j.GetWorkers()) == 3
		})
		t.Logf("survived %s, from iteration %d to %d",
			what, before.GetProgress().GetIteration(), after.GetProgress().GetIteration())
	}
	survives("a killed worker", func() {
		run(t, "docker", "kill", workers[0].container)
		run(t, "docker", "start", workers[0].container)
	})
	survives("a worker that is cut off", func() {
		run(t, "docker", "network", "disconnect", s.network, workers[1].container)
		c.AwaitWorkers(2)
		run(t, "docker", "network", "connect", "--ip", workers[1].ip, s.network, workers[1].container)
	})
	survives("a stopped leader", func() {
		all := c.Members().GetCoordinators()
		address := all[slices.IndexFunc(all, (*pb.Coordinator).GetLeader)].GetAddress()
		leader := slices.IndexFunc(coordinators, func(p pod) bool { return strings.HasPrefix(address, p.ip+":") })
		s.stop(coordinators[leader])
	})
	for number, old := range workers {
		survives("a rolled worker", func() {
			testcluster.Await(t, "its replacement", s.start(worker, len(workers)+number).ready)
			s.stop(old)
		})
	}

	ended, err := c.Wait(t.Context(), job.GetId())
	testcluster.Check(t, err)
	t.Log("\n" + testcluster.Events(ended))
	got, err := c.Fetch(t.Context(), job.GetId())
	testcluster.Check(t, err)
	alone, err := local.Start(t.Context(), local.Config{})
	testcluster.Check(t, err)
	defer alone.Close()
	want, err := alone.Fit(t.Context(), nil, longJob(1))
	testcluster.Check(t, err)
	testcluster.SameResult(t, want, got)
}

func (s *site) token() string {
	token, err := os.ReadFile(filepath.Join(s.keys, security.TokenFile))
	testcluster.Check(s.t, err)
	return strings.TrimSpace(string(token))
}

func (s *site) authority() string { return filepath.Join(s.keys, security.APIDir, security.CAFile) }

func (s *site) connect(coordinators []pod) *testcluster.Cluster {
	pem, err := os.ReadFile(s.authority())
	testcluster.Check(s.t, err)
	config := &tls.Config{RootCAs: x509.NewCertPool(), ServerName: "blockstep"}
	config.RootCAs.AppendCertsFromPEM(pem)
	s.t.Setenv("NO_PROXY", "*")
	c := testcluster.New(s.t, "unused")
	c.Client = testcluster.Connect(s.t, coordinators[0].ip+":7450,"+coordinators[1].ip+":7450",
		client.WithToken(s.token()), client.WithTLS(config))
	return c
}

func (s *site) useGrpcurl(c *testcluster.Cluster, to pod) {
	answer := run(s.t, "grpcurl", "-cacert", s.authority(), "-authority", "blockstep",
		"-H", "authorization: Bearer "+s.userToken,
		"-d", `{"input":{"dense":{"rows":2,"cols":2,"values":[1,2,2,4]}},"nmf":{"rank":1}}`,
		to.ip+":7450", "blockstep.v1.JobService/SubmitJob")
	var submitted pb.SubmitJobResponse
	testcluster.Check(s.t, protojson.Unmarshal([]byte(answer), &submitted))
	if job, err := c.Wait(s.t.Context(), submitted.GetJob().GetId()); err != nil || job.GetOwner() != "analyst" {
		s.t.Fatalf("a user's job gives %v, %v", job, err)
	}
}

func (s *site) runExampleJob() {
	examples, err := manifests.Render("examples")
	testcluster.Check(s.t, err)
	spec, scratch := examples.Workloads()[0].Pod.Spec, s.t.TempDir()
	testcluster.Check(s.t, os.Chmod(scratch, 0o777))
	for _, c := range append(spec.InitContainers, spec.Containers...) {
		// Its files must be ours to remove afterwards.
		spec.SecurityContext.RunAsUser = new(int64(max(os.Getuid(), 1)))
		p := s.create("example-"+c.Name, s.options(c.Name, spec, c, scratch))
		if code := run(s.t, "docker", "wait", p.container); code != "0" {
			s.t.Fatalf("the example's container %s exited with %s", c.Name, code)
		}
	}
	if _, err := os.Stat(filepath.Join(scratch, "result", "result.json")); err != nil {
		s.t.Error(err)
	}
}
