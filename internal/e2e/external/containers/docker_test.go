//go:build container

// Package containers_test runs the production overlay's pods as Docker containers.
package containers_test

import (
	"bytes"
	"cmp"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"

	"github.com/blockstep/blockstep/internal/control/security"
	"github.com/blockstep/blockstep/internal/control/users"
	"github.com/blockstep/blockstep/internal/e2e/external/manifests"
	"github.com/blockstep/blockstep/internal/testutil/fakes3"
	"github.com/blockstep/blockstep/internal/testutil/testcluster"
)

func run(t *testing.T, name string, args ...string) string {
	t.Helper()
	var stderr bytes.Buffer
	cmd := exec.Command(name, args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s %s: %v\n%s%s", name, strings.Join(args, " "), err, out, &stderr)
	}
	return strings.TrimSpace(string(out))
}

// A site is a private network with the overlay's secrets, on which pods can be started.
type site struct {
	t         *testing.T
	objects   manifests.Objects
	network   string
	subnet    string // the first three numbers of its addresses
	hosts     int
	keys      string
	userToken string
}

type pod struct {
	container, ip string
	spec          corev1.PodSpec
}

func newSite(t *testing.T) *site {
	objects, err := manifests.Render("overlays/production")
	testcluster.Check(t, err)
	s := &site{t: t, objects: objects, network: fmt.Sprint("blockstep-test-", os.Getpid()), hosts: 9}
	s.keys = filepath.Join(t.TempDir(), "keys")
	s.subnet = fmt.Sprintf("10.213.%d", rand.IntN(256))
	run(t, "docker", "network", "create", "--internal", "--subnet", s.subnet+".0/24", s.network)
	t.Cleanup(func() { run(t, "docker", "network", "rm", s.network) })

	testcluster.Check(t, security.WriteDevelopment(s.keys, []string{"blockstep", "*.blockstep-etcd"}, time.Hour))
	caOnly := filepath.Join(s.keys, "ca-only")
	testcluster.Check(t, os.CopyFS(caOnly, os.DirFS(filepath.Join(s.keys, security.APIDir))))
	testcluster.Check(t, os.Remove(filepath.Join(caOnly, security.KeyFile)))
	testcluster.Check(t, os.Mkdir(filepath.Join(s.keys, "users"), 0o755))
	s.userToken, err = users.Add(filepath.Join(s.keys, "users", "users"), users.User{Name: "analyst", Role: users.Regular})
	testcluster.Check(t, err)
	// The kubelet would give the files to the pod's group.
	testcluster.Check(t, filepath.WalkDir(s.keys, func(path string, _ fs.DirEntry, _ error) error {
		return os.Chmod(path, 0o755)
	}))
	s.startS3()
	return s
}

// startS3 runs the test's own server, from a binary that is mounted into the product's image.
func (s *site) startS3() {
	binary := filepath.Join(s.t.TempDir(), "s3")
	s.t.Setenv("CGO_ENABLED", "0")
	run(s.t, "go", "build", "-o", binary, "github.com/blockstep/blockstep/internal/testutil/fakes3/serve")
	s.create("s3", []string{
		"--network-alias", "s3", "--volume", binary + ":/s3:ro", "--entrypoint", "/s3", image("blockstep"),
	})
}

func image(name string) string {
	name, _, _ = strings.Cut(name, ":")
	return name + ":" + cmp.Or(os.Getenv("BLOCKSTEP_TEST_TAG"), "dev")
}

func (s *site) nextIP() string { return fmt.Sprintf("%s.%d", s.subnet, s.hosts+1) }

func (s *site) create(name string, args []string) pod {
	p := pod{container: s.network + "-" + name, ip: s.nextIP()}
	s.hosts++
	create := []string{"create", "--name", p.container, "--hostname", name, "--network", s.network, "--ip", p.ip}
	run(s.t, "docker", append(create, args...)...)
	s.t.Cleanup(func() {
		if s.t.Failed() {
			logs, _ := exec.Command("docker", "logs", "--tail", "30", p.container).CombinedOutput()
			s.t.Logf("%s:\n%s", name, logs)
		}
		run(s.t, "docker", "rm", "--force", p.container)
	})
	run(s.t, "docker", "start", p.container)
	return p
}

func (s *site) workload(name string) manifests.Workload {
	all := s.objects.Workloads()
	return all[slices.IndexFunc(all, func(w manifests.Workload) bool { return w.Name == name })]
}

// start runs one pod of a workload, under the DNS names that its Services would give it.
func (s *site) start(workload string, number int) pod {
	w := s.workload(workload)
	name := fmt.Sprintf("%s-%d", workload, number)
	aliases := []string{"--network-alias", name + "." + workload}
	if workload == "blockstep-coordinator" {
		aliases = append(aliases, "--network-alias", "blockstep")
	}
	p := s.create(name, append(aliases, s.options(name, w.Pod.Spec, w.Pod.Spec.Containers[0], "")...))
	p.spec = w.Pod.Spec
	return p
}

// options translates a container into Docker's terms. scratch, if set, backs the
// pod's empty directories, for containers that share them.
func (s *site) options(name string, spec corev1.PodSpec, c corev1.Container, scratch string) []string {
	args, env, err := s.objects.Resolve(c, name, s.nextIP())
	testcluster.Check(s.t, err)
	// What an operator sets: the store's endpoint, and the secret with its keys.
	if env["BLOCKSTEP_STORE"] != "" {
		env["BLOCKSTEP_STORE"] = "s3://" + fakes3.Bucket + fakes3.Parameters("http://s3:9000")
		env["AWS_ACCESS_KEY_ID"], env["AWS_SECRET_ACCESS_KEY"], env["AWS_EC2_METADATA_DISABLED"] = "test", "test", "true"
	}
	options := []string{
		"--user", fmt.Sprintf("%d:%d", *spec.SecurityContext.RunAsUser, *spec.SecurityContext.RunAsGroup),
		"--read-only=" + strconv.FormatBool(*c.SecurityContext.ReadOnlyRootFilesystem),
		"--security-opt", "no-new-privileges=" + strconv.FormatBool(!*c.SecurityContext.AllowPrivilegeEscalation),
		"--cap-drop", string(c.SecurityContext.Capabilities.Drop[0]),
	}
	if limit := c.Resources.Limits.Memory(); !limit.IsZero() {
		options = append(options, "--memory", strconv.FormatInt(limit.Value(), 10))
	}
	for key, value := range env {
		options = append(options, "--env", key+"="+value)
	}
	for _, mount := range c.VolumeMounts {
		options = append(options, s.mount(spec, mount, scratch)...)
	}
	if len(c.Command) > 0 {
		options = append(options, "--entrypoint", c.Command[0])
	}
	return append(append(options, image(c.Image)), args...)
}

func (s *site) mount(spec corev1.PodSpec, mount corev1.VolumeMount, scratch string) []string {
	for _, volume := range spec.Volumes {
		if volume.Name != mount.Name || volume.Secret == nil {
			continue
		}
		from, to := strings.TrimSuffix(strings.TrimPrefix(volume.Secret.SecretName, "blockstep-"), "-tls"), mount.MountPath
		if from == security.TokenFile {
			to += "/" + security.TokenFile
		} else if len(volume.Secret.Items) > 0 {
			from = "ca-only"
		}
		return []string{"--volume", filepath.Join(s.keys, from) + ":" + to + ":ro"}
	}
	if scratch != "" {
		return []string{"--volume", scratch + ":" + mount.MountPath}
	}
	return []string{"--tmpfs", mount.MountPath + ":mode=1777"}
}

// passes asks a pod's own probe, as the kubelet would.
func (p pod) passes(probe *corev1.Probe) bool {
	ports := p.spec.Containers[0].Ports
	probed := func(port corev1.ContainerPort) bool { return port.Name == probe.HTTPGet.Port.StrVal }
	port := ports[slices.IndexFunc(ports, probed)]
	direct := http.Client{
		Timeout:   time.Duration(probe.TimeoutSeconds) * time.Second,
		Transport: &http.Transport{DisableKeepAlives: true},
	}
	response, err := direct.Get("http://" + net.JoinHostPort(p.ip, fmt.Sprint(port.ContainerPort)) + probe.HTTPGet.Path)
	if err != nil {
		return false
	}
	defer response.Body.Close()
	return response.StatusCode == http.StatusOK
}

func (p pod) alive() bool { return p.passes(p.spec.Containers[0].LivenessProbe) }
func (p pod) ready() bool { return p.passes(p.spec.Containers[0].ReadinessProbe) }

// stop ends a pod as a deletion does, and demands a clean exit within its grace period.
func (s *site) stop(p pod) {
	run(s.t, "docker", "stop", "-t", fmt.Sprint(*p.spec.TerminationGracePeriodSeconds), p.container)
	if code := run(s.t, "docker", "wait", p.container); code != "0" {
		s.t.Errorf("%s exited with %s", p.container, code)
	}
}
