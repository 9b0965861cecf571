"""One release's life on real kubelets, from `helm install` to `helm uninstall`. The tests run in that order."""

import json
import re
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from evenload import names
from evenload.placement.quantity import parse_quantity
from tests.cluster.clusters import CHART, IMAGE, ROOT
from tests.cluster.processes import program
from tests.e2e.dashboard import queries
from tests.e2e.prometheus import Prometheus

JOB = "evenload/evenload"
DASHBOARD = json.loads((CHART / "files/dashboard.json").read_text())
NO_AGENT = "test.evenload.io/no-agent"  # labelling a node with this stops its agent
TERMS = [{"matchExpressions": [{"key": NO_AGENT, "operator": "DoesNotExist"}]}]
STOPPABLE_AGENTS = "--set-json=agent.affinity.nodeAffinity=" + json.dumps(
    {"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": TERMS}}
)


def settles(observe, expected, timeout=300):
    """Polls slowly, as each look starts a kubectl on the machine whose load is being measured."""
    deadline = time.monotonic() + timeout
    while (seen := observe()) != expected and time.monotonic() < deadline:
        time.sleep(2)
    assert seen == expected


def own_pods(cluster):
    return cluster.items("pods", "--namespace=evenload", "--selector=app.kubernetes.io/component in (agent,operator)")


def node_names(cluster):
    return [node["metadata"]["name"] for node in cluster.items("nodes")]


def status(cluster):
    return json.loads(cluster.run(program("evenload"), "status", "evenload", "-o", "json"))["releases"][0]


def await_all_agents(cluster):
    ready = dict.fromkeys(node_names(cluster), "ready")
    settles(lambda: {node["name"]: node["agent"] for node in status(cluster)["nodes"]}, ready)


def helm_test(cluster, release="evenload"):
    cluster.run("helm", "test", release, "--namespace=evenload")


@pytest.fixture(scope="module")
def installed(cluster):
    cluster.install()


@pytest.fixture(scope="module")
def prometheus(cluster, installed):
    cluster.run(ROOT / "hack/deploy", STOPPABLE_AGENTS, *cluster.prepare_monitoring())
    return Prometheus(cluster)


def test_helm_test_passes_straight_after_the_install(cluster, installed):
    helm_test(cluster)


def test_the_example_job_completes_by_consensus(cluster, installed):
    cluster.kubectl("apply", "--filename", ROOT / "examples/burners.yaml")
    cluster.kubectl("wait", "--for=condition=Complete", "job/burners", "--timeout=5m")
    pods = cluster.items("pods", "--selector=job-name=burners")
    outcomes = [(pod["status"]["phase"], pod["metadata"]["annotations"][names.DECIDED_BY]) for pod in pods]
    assert outcomes == [("Succeeded", names.CONSENSUS)] * 12
    assert len({pod["spec"]["nodeName"] for pod in pods}) > 1
    assert pods[0]["metadata"]["annotations"][names.ROUND] in cluster.run(
        program("evenload"), "explain", pods[0]["metadata"]["name"]
    )
    assert {pod["status"]["containerStatuses"][0]["restartCount"] for pod in own_pods(cluster)} == {0}


def test_a_rolling_upgrade_under_load_loses_no_pod_and_keeps_the_certificates(cluster, installed):
    def certificates():
        secrets = cluster.items("secrets", "--namespace=evenload", "--field-selector=type=kubernetes.io/tls")
        return [secret["data"] for secret in secrets]

    def upgrade():
        cluster.install(STOPPABLE_AGENTS, "--set=operator.podAnnotations.upgraded=yes")
        for workload in "daemonset/evenload-agent", "deployment/evenload-operator":
            cluster.kubectl("rollout", "status", workload, "--namespace=evenload", "--timeout=5m")
        settles(lambda: old_pods & {pod["metadata"]["uid"] for pod in own_pods(cluster)}, set())

    pod = {
        "apiVersion": "v1",
        "kind": "Pod",
        "metadata": {"generateName": "stream-", "labels": {"stream": ""}, "annotations": {names.CPU_CYCLES: "50M"}},
        "spec": {
            "schedulerName": "evenload",
            "restartPolicy": "Never",
            "containers": [{"name": "work", "image": IMAGE, "command": ["true"]}],
        },
    }
    old_pods = {pod["metadata"]["uid"] for pod in own_pods(cluster)}
    old_certificates = certificates()
    sent = 0
    with ThreadPoolExecutor(1) as pool:
        upgrading = pool.submit(upgrade)
        while not upgrading.done():
            cluster.create(pod)
            sent += 1
            time.sleep(1)
        upgrading.result()
    settles(
        lambda: [pod["status"]["phase"] for pod in cluster.items("pods", "--selector=stream")], ["Succeeded"] * sent
    )
    assert len(old_certificates) == 2
    assert certificates() == old_certificates
    await_all_agents(cluster)
    helm_test(cluster)
    print(f"{sent} pods were sent during the upgrade")
    cluster.kubectl("delete", "pods", "--selector=stream", "--wait=false")


def test_the_plotted_utilisation_is_the_kernels(cluster, prometheus):
    cores = {n["metadata"]["name"]: parse_quantity(n["status"]["allocatable"]["cpu"]) for n in cluster.items("nodes")}
    settles(lambda: len(prometheus.get("query", query="evenload_agent_cpu_used_cores")["result"]), len(cores))
    start = time.time()
    before = {name: cluster.cpu_seconds(name) for name in cores}
    time.sleep(60)  # the span that is compared
    used = {name: cluster.cpu_seconds(name) - seconds for name, seconds in before.items()}
    end = time.time()
    kernel = {name: used[name] / (end - start) / float(cores[name]) for name in cores}
    query = queries(DASHBOARD, JOB, shown="15m", step="1m")["Nodes against the level", "{{node}}"]
    plotted = {labels["node"]: points[0] for labels, points in prometheus.plot(query, end, end)}
    print(*(f"{name}: plotted {plotted[name]:.1%}, kernel {kernel[name]:.1%}" for name in plotted), sep="\n")
    assert max(kernel.values()) > 0.2  # the workload runs
    assert plotted == pytest.approx(kernel, abs=0.03)


def test_every_dashboard_query_returns_data(prometheus):
    def empty():
        now = time.time()
        return [
            name
            for name, query in queries(DASHBOARD, JOB, shown="15m", step="20s").items()
            if not any(points for _, points in prometheus.plot(query, now - 900, now))
        ]

    settles(empty, [], timeout=120)
    assert prometheus.get("label/job/values", **{"match[]": "evenload_leader"}) == [JOB]


def test_the_alerts_read_metrics_that_exist_and_none_fires(prometheus):
    rules = prometheus.get("rules")["groups"][0]["rules"]
    assert {rule["health"] for rule in rules} == {"ok"}
    read = {metric for rule in rules for metric in re.findall(r"evenload_\w+", rule["query"])}
    assert read - set(prometheus.get("label/__name__/values")) == set()
    assert "firing" not in prometheus.alerts().values()


@pytest.fixture(scope="module")
def stopped_agent(cluster, prometheus):
    cluster.kubectl("label", "node", node_names(cluster)[-1], f"{NO_AGENT}=")
    settles(lambda: "EvenloadAgentsDown" in prometheus.alerts(), True)


def test_the_other_agents_carry_on_without_a_stopped_one(cluster, stopped_agent):
    helm_test(cluster)


def test_a_second_release_without_host_cgroups_works_beside_the_first(cluster, installed):
    cluster.install("--set=schedulerName=second,agent.hostCgroups=false,operator.replicas=1", release="second")
    helm_test(cluster, "second")
    cluster.uninstall("second")


def test_a_stopped_agent_fires_its_alert(prometheus, stopped_agent):
    settles(lambda: [name for name, state in prometheus.alerts().items() if state == "firing"], ["EvenloadAgentsDown"])


def test_uninstalling_leaves_nothing_behind(cluster, installed):
    def kinds(namespaced):
        listed = cluster.kubectl("api-resources", "--verbs=list", "--output=name", f"--namespaced={namespaced}")
        return ",".join(kind for kind in listed.split() if not kind.startswith("events"))  # those expire

    def left():
        inside = cluster.kubectl("get", kinds(True), "--namespace=evenload", "--output=name").split()
        outside = cluster.kubectl("get", kinds(False), "--output=name").split()
        return {*inside, *(name for name in outside if "evenload" in name and not re.match("(csi)?node", name))}

    assert "deployment.apps/evenload-operator" in left()
    cluster.uninstall()
    # Helm never deletes a namespace, and Kubernetes puts the other two in each.
    settles(left, {"namespace/evenload", "configmap/kube-root-ca.crt", "serviceaccount/default"})
