package manifests_test

import (
	"slices"
	"testing"

	corev1 "k8s.io/api/core/v1"
	networkingv1 "k8s.io/api/networking/v1"
	policyv1 "k8s.io/api/policy/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/pod-security-admission/api"
	"k8s.io/pod-security-admission/policy"

	"github.com/blockstep/blockstep/internal/e2e/external/manifests"
)

func eachKustomization(t *testing.T, test func(*testing.T, manifests.Objects)) {
	for _, name := range manifests.Kustomizations {
		t.Run(name, func(t *testing.T) {
			objects, err := manifests.Render(name)
			if err != nil || len(objects.Workloads()) == 0 {
				t.Fatalf("%d objects: %v", len(objects), err)
			}
			test(t, objects)
		})
	}
}

func TestPodsAreRestricted(t *testing.T) {
	evaluator, err := policy.NewEvaluator(policy.DefaultChecks(), nil)
	if err != nil {
		t.Fatal(err)
	}
	restricted := api.LevelVersion{Level: api.LevelRestricted, Version: api.LatestVersion()}
	eachKustomization(t, func(t *testing.T, objects manifests.Objects) {
		for _, w := range objects.Workloads() {
			checks := policy.AggregateCheckResults(evaluator.EvaluatePod(restricted, &w.Pod.ObjectMeta, &w.Pod.Spec))
			if !checks.Allowed {
				t.Errorf("%s: %s", w.Name, checks.ForbiddenDetail())
			}
		}
	})
}

// The API server would refuse these faults, which decoding does not see.
func TestContainersNameWhatExists(t *testing.T) {
	eachKustomization(t, func(t *testing.T, objects manifests.Objects) {
		for _, w := range objects.Workloads() {
			volumes := w.Claims
			for _, volume := range w.Pod.Spec.Volumes {
				volumes = append(volumes, volume.Name)
			}
			for _, c := range append(w.Pod.Spec.InitContainers, w.Pod.Spec.Containers...) {
				if _, _, err := objects.Resolve(c, "pod", "127.0.0.1"); err != nil {
					t.Errorf("%s: %v", c.Name, err)
				}
				for _, mount := range c.VolumeMounts {
					if !slices.Contains(volumes, mount.Name) {
						t.Errorf("%s mounts %s, which is no volume", c.Name, mount.Name)
					}
				}
				for _, probe := range []*corev1.Probe{c.LivenessProbe, c.ReadinessProbe} {
					probed := func(p corev1.ContainerPort) bool { return p.Name == probe.HTTPGet.Port.StrVal }
					if probe != nil && !slices.ContainsFunc(c.Ports, probed) {
						t.Errorf("%s probes %s, which is no port", c.Name, probe.HTTPGet.Port.StrVal)
					}
				}
				for name, limit := range c.Resources.Limits {
					if request, ok := c.Resources.Requests[name]; !ok || request.Cmp(limit) > 0 {
						t.Errorf("%s requests %v of %s, with a limit of %v", c.Name, &request, name, &limit)
					}
				}
			}
		}
	})
}

func TestSelectorsFindPods(t *testing.T) {
	eachKustomization(t, func(t *testing.T, objects manifests.Objects) {
		check := func(name string, selector *metav1.LabelSelector) {
			parsed, err := metav1.LabelSelectorAsSelector(selector)
			selected := func(w manifests.Workload) bool { return parsed.Matches(labels.Set(w.Pod.Labels)) }
			if err != nil || !slices.ContainsFunc(objects.Workloads(), selected) {
				t.Errorf("%s selects no pod: %v", name, err)
			}
		}
		for _, service := range manifests.All[*corev1.Service](objects) {
			check(service.Name, &metav1.LabelSelector{MatchLabels: service.Spec.Selector})
		}
		for _, budget := range manifests.All[*policyv1.PodDisruptionBudget](objects) {
			check(budget.Name, budget.Spec.Selector)
		}
		for _, network := range manifests.All[*networkingv1.NetworkPolicy](objects) {
			check(network.Name, &network.Spec.PodSelector)
			for _, rule := range network.Spec.Ingress {
				for _, from := range rule.From {
					if from.PodSelector != nil {
						check(network.Name, from.PodSelector)
					}
				}
			}
		}
	})
}

// The example Job has no labels, and must still reach the API.
func TestAnyPodOfTheNamespaceReachesTheAPI(t *testing.T) {
	objects, err := manifests.Render("overlays/production")
	if err != nil {
		t.Fatal(err)
	}
	for _, network := range manifests.All[*networkingv1.NetworkPolicy](objects) {
		if from := network.Spec.Ingress[0].From[0].PodSelector; network.Name == "blockstep-api" && from.Size() == 0 {
			return
		}
	}
	t.Error("the API's network policy admits only labelled pods")
}
