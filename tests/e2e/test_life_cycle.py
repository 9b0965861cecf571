"""One release's life on real kubelets, from `helm install` to `helm uninstall`. The tests run in that order."""

import json
import re
import time

import pytest

from evenload import names
from evenload.placement.quantity import parse_quantity
from tests.cluster.clusters import CHART, ROOT
from tests.cluster.processes import program
from tests.e2e.dashboard import queries
from tests.e2e.prometheus import Prometheus
from tests.e2e.release import helm_test, node_names, own_pods, settles

JOB = "evenload/evenload"
DASHBOARD = json.loads((CHART / "files/dashboard.json").read_text())


@pytest.fixture(scope="module")
def installed(cluster):
    cluster.install()


@pytest.fixture(scope="module")
def prometheus(cluster, installed):
    cluster.run(ROOT / "hack/deploy", *cluster.prepare_monitoring())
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

    settles(empty, [("Nodes needed", "needed")], timeout=120)  # which takes a target utilisation
    assert prometheus.get("label/job/values", **{"match[]": "evenload_leader"}) == [JOB]


def test_the_alerts_read_metrics_that_exist_and_none_fires(prometheus):
    rules = prometheus.get("rules")["groups"][0]["rules"]
    assert {rule["health"] for rule in rules} == {"ok"}
    read = {metric for rule in rules for metric in re.findall(r"evenload_\w+", rule["query"])}
    assert read - set(prometheus.get("label/__name__/values")) <= {"evenload_node_off_limits"}  # only with taints
    components = prometheus.get("query", query="count by (component) (evenload_certificate_expiry_timestamp_seconds)")
    assert {line["metric"]["component"] for line in components["result"]} == {"agent", "operator"}
    assert "firing" not in prometheus.alerts().values()


@pytest.fixture(scope="module")
def stopped_agent(cluster, prometheus):
    """Its pod stays, with an image that is not there."""
    where = (
        "--selector=app.kubernetes.io/component=agent",
        f"--field-selector=spec.nodeName={node_names(cluster)[-1]}",
    )
    (pod,) = cluster.items("pods", "--namespace=evenload", *where)
    cluster.kubectl("set", "image", "--namespace=evenload", f"pod/{pod['metadata']['name']}", "agent=localhost/absent")
    settles(lambda: "EvenloadAgentsDown" in prometheus.alerts(), True)


def test_the_other_agents_carry_on_without_a_stopped_one(cluster, stopped_agent):
    helm_test(cluster)


def test_a_second_release_without_host_cgroups_works_beside_the_first(cluster, installed):
    cluster.install("--set=schedulerName=second,agent.hostCgroups=false,operator.replicas=1", release="second")
    helm_test(cluster, "second")
    cluster.uninstall("second")


def test_a_stopped_agent_fires_its_alert(prometheus, stopped_agent):
    settles(lambda: [name for name, state in prometheus.alerts().items() if state == "firing"], ["EvenloadAgentsDown"])


def test_a_node_that_should_have_no_agent_fires_no_alert(cluster, prometheus, stopped_agent):
    cluster.kubectl("label", "node", node_names(cluster)[-1], "type=virtual-kubelet")
    settles(lambda: "EvenloadAgentsDown" in prometheus.alerts(), False)
    assert prometheus.get("query", query='evenload_agents{state="missing"} == 1')["result"]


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
