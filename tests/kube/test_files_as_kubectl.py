"""Files give what the real kubectl and the real controllers make of them, and `plan --live` reads a real cluster."""

import json

import pytest

from evenload.cli.main import main
from evenload.manifests import daemons
from evenload.manifests.files import read_objects
from evenload.manifests.loader import load
from evenload.manifests.tidy import tidy
from evenload.placement.pod import parse_pod
from tests.cluster import objects
from tests.cluster.processes import wait_for
from tests.kube.charts import run

ODD_YAML = """
apiVersion: example.com/v1
kind: Odd
metadata: {name: odd, labels: {}}
one: &one {a: 1, b: 1}
two: &two {a: 2, c: 2}
mergeLast: {a: 0, <<: *one}
mergeFirst: {<<: *one, a: 0}
mergeTwice: {<<: *one, <<: *two}
mergeList: {c: 9, <<: [*one, *two]}
quoted: {"<<": *one}
repeated: {a: {p: 1}, a: {q: 2}}
<<: {top: 1}
top: 2
numbers: {a: 0x10, b: 1_000_000, c: 010, d: 03, e: 08, f: 0o17, g: 0b11, h: +5, i: -0x1, j: 1e3, k: 1.0, l: 00, m: 0_8}
tagged: {a: !!str 010, b: !!int "010", c: !!bool "true", d: "0x10", e: 1:30, f: _1, g: 2026-01-01, h: 0x, i: 1e}
"""
ODD_JSON = (
    '{"apiVersion": "a/v1", "kind": "Odd", "metadata": {"name": "a"}, "a": {"p": 1}, "a": {"q": 1e3, "r": 1, "r": 2}}'
)

NAMESPACE = "as-kubectl"
WORKLOADS = """
apiVersion: v1
kind: List
items:
- apiVersion: apps/v1
  kind: Deployment
  metadata: {name: web}
  spec:
    replicas: 03
    selector: &selector {matchLabels: {app: a}}
    template: &template
      metadata: {labels: {app: a}, annotations: {evenload.io/cpu-seconds: "60"}}
      spec: &pod
        nodeSelector: {pool: as-kubectl}
        hostNetwork: no
        volumes: [{name: v, secret: {secretName: s, defaultMode: 0440}}, {name: w, emptyDir: {sizeLimit: 1024Mi}}]
        topologySpreadConstraints:
        - {maxSkew: 1, topologyKey: a, whenUnsatisfiable: ScheduleAnyway, labelSelector: {}, matchLabelKeys: [app]}
        containers:
        - name: main
          image: work:1
          args: [a, b]
          env: [{name: A, value: ""}]
          ports: [{containerPort: 0x50}]
          resources:
            limits: {memory: 1_000_000, <<: {memory: 0x200000, cpu: 0.50}}
- apiVersion: apps/v1
  kind: StatefulSet
  metadata: {name: db}
  spec: {replicas: 0x2, podManagementPolicy: Parallel, selector: *selector, template: *template}
- apiVersion: apps/v1
  kind: DaemonSet
  metadata: {name: agent}
  spec: {selector: *selector, template: *template}
- apiVersion: v1
  kind: ReplicationController
  metadata: {name: old}
  spec: {replicas: 1, replicas: 2, template: *template}
- apiVersion: batch/v1
  kind: Job
  metadata: {name: shards}
  spec:
    parallelism: 3
    completions: 010
    completionMode: Indexed
    template: {spec: {<<: *pod, restartPolicy: Never}}
"""
GENERATED = ("pod-template-hash", "controller-revision-hash", "controller-uid", "pod-template-generation")


@pytest.mark.parametrize("text", [ODD_YAML, ODD_JSON], ids=["yaml", "json"])
def test_odd_files_are_read_as_kubectl_reads_them(tmp_path, text):
    (tmp_path / "odd").write_text(text)
    theirs = json.loads(run("kubectl", "annotate", "--local", "-f", tmp_path / "odd", "a=b", "-o", "json"))
    del theirs["metadata"]["annotations"]
    assert [tidy(found.obj) for found in read_objects([str(tmp_path / "odd")], pytest.fail)] == [theirs]


@pytest.fixture(scope="module")
def applied(plane, tmp_path_factory):
    """The files of the workloads and the nodes, once the real controllers have made the pods."""
    folder, client = tmp_path_factory.mktemp("applied"), plane.client
    pool = {"pool": NAMESPACE}
    nodes = [
        objects.node("plain", labels=pool),
        objects.node("cordoned", labels=pool, unschedulable=True),
        objects.node("tainted", labels=pool, taints=[{"key": "k", "effect": "NoSchedule"}]),
        objects.node("elsewhere"),
    ]
    (folder / "nodes.json").write_text(json.dumps(nodes))
    (folder / "workloads.yaml").write_text(WORKLOADS)
    client.create_all([{"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": NAMESPACE}}, *nodes])
    controllers = plane.start_controller_manager(
        ["deployment", "replicaset", "statefulset", "daemonset", "replicationcontroller", "job"]
    )
    run("kubectl", "apply", "-n", NAMESPACE, "-f", folder / "workloads.yaml", kubeconfig=plane.kubeconfig())
    wait_for(lambda: len(client.items(f"/api/v1/namespaces/{NAMESPACE}/pods")) == 12, "the controllers' pods")
    controllers.kill()
    yield folder
    kinds = "deployments,replicasets,statefulsets,daemonsets,replicationcontrollers,jobs"
    run("kubectl", "delete", kinds, "--all", "--wait=false", "-n", NAMESPACE, kubeconfig=plane.kubeconfig())
    plane.erase_pods(NAMESPACE)
    for node in nodes:
        client.delete(client.path(node))


def test_workloads_expand_to_the_pods_that_the_controllers_make(plane, applied):
    def essence(pod):
        labels = {key: key.endswith(GENERATED) or value for key, value in pod.labels.items()}
        labels.pop("pod-template-generation", None)
        return pod.owner[0], daemons.node_of(pod) or "", sorted(labels.items()), pod.shape.demand, pod.work

    ours = load([str(applied)], NAMESPACE)
    theirs = map(parse_pod, plane.client.items(f"/api/v1/namespaces/{NAMESPACE}/pods"))
    assert sorted(map(essence, ours.snapshot.unbound())) == sorted(map(essence, theirs))


@pytest.mark.parametrize("kinds", ["pods", "all", None], ids=["a dump of pods", "a dump of all", "live"])
def test_only_an_edit_rolls_out(plane, applied, tmp_path, capsys, kinds):
    source = ["--live", "--kubeconfig", str(plane.kubeconfig())]
    if kinds:
        dump = run("kubectl", "get", kinds, "-n", NAMESPACE, "-o", "yaml", kubeconfig=plane.kubeconfig())
        (tmp_path / "dump.yaml").write_text(dump)
        source = ["-f", str(tmp_path / "dump.yaml"), "-f", str(applied / "nodes.json")]

    def rolled_out(text):
        (tmp_path / "edited.yaml").write_text(text)
        assert (
            main(["plan", *source, "-f", str(tmp_path / "edited.yaml"), "-n", NAMESPACE, "-o=json", "--agents=memory"])
            == 0
        )
        result = json.loads(capsys.readouterr().out)
        assert len(result["bindings"]) == 12
        return [each for each in result["warnings"] if "has changed" in each]

    assert rolled_out(WORKLOADS) == []
    assert rolled_out(WORKLOADS.replace("work:1", "work:2")) == [
        f"{kind} {NAMESPACE}/{name}: "
        f"spec.template.spec.containers[0].image has changed, so the plan replaces {count} of its pods"
        for kind, name, count in (("StatefulSet", "db", 2), ("DaemonSet", "agent", 2), ("Deployment", "web", 3))
    ]
