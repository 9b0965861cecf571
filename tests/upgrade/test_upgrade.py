"""From each release to this checkout and back, twice, on real kubelets and under a stream of pods.

The tests run in their order. They need the releases in the repository's history.
"""

import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import pytest
import yaml

from evenload import names
from tests.cluster.clusters import CHART, IMAGE, ROOT, choose_cluster
from tests.e2e.release import await_all_agents, certificates, helm_test, own_pods, settles, status
from tests.upgrade.releases import LAST, RELEASES, unpack

OWN_VALUES = "--set=image.repository=localhost/evenload,scheduling.horizon=45s"
SECONDS_BETWEEN_PODS = 1.0
OPERATOR_FIRST = "--set=operator.priorityClassName=system-cluster-critical,agent.priorityClassName=system-node-critical"


@pytest.fixture(scope="module")
def machine():
    with choose_cluster() as cluster:
        cluster.load_evenload()
        yield cluster


@pytest.fixture(scope="module", params=RELEASES)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def released(tmp_path_factory, release):
    return unpack(release, tmp_path_factory.mktemp("released"))


@pytest.fixture(scope="module")
def cluster(machine, release, released):
    machine.load_image(released, f"localhost/evenload:{release}")
    helm(
        machine, "install", released / "charts/evenload", "--create-namespace", OWN_VALUES, f"--set=image.tag={release}"
    )
    await_all_agents(machine)
    yield machine
    helm(machine, "uninstall")
    machine.kubectl("delete", "namespace", "evenload")


def helm(cluster, verb, *arguments):
    cluster.run("helm", verb, "evenload", *arguments, "--namespace=evenload", "--wait", "--timeout=10m")


def defaults(chart):
    def leaves(values, prefix=""):
        for key, value in values.items():
            if isinstance(value, dict) and value and key != "resources":
                yield from leaves(value, f"{prefix}{key}.")
            else:
                yield prefix + key, value

    return dict(leaves(yaml.safe_load((chart / "values.yaml").read_text())))


def test_the_guide_names_every_default_that_is_new_or_changed(released):
    old, new = defaults(released / "charts/evenload"), defaults(CHART)
    guide = (ROOT / "docs/guides/upgrading.md").read_text()
    assert old.keys() <= new.keys()
    assert [key for key in new if (key not in old or old[key] != new[key]) and f"`{key}`" not in guide] == []


def seconds_until_bound(pod):
    (bound,) = (each["lastTransitionTime"] for each in pod["status"]["conditions"] if each["type"] == "PodScheduled")
    return (datetime.fromisoformat(bound) - datetime.fromisoformat(pod["metadata"]["creationTimestamp"])).seconds


@pytest.mark.parametrize(
    ("command", "tag", "takes_new_defaults"),
    [
        (["upgrade", CHART, "--reuse-values", "--set=image.tag=dev"], "dev", False),
        (["rollback"], None, False),
        (["upgrade", CHART, OWN_VALUES, "--set=image.tag=dev"], "dev", True),
        (["rollback", "0"], None, False),  # 0 is the previous revision too
    ],
    ids=["upgrade with --reuse-values", "roll back", "upgrade with the new defaults", "roll back again"],
)
def test_no_pod_is_lost_and_the_fallback_places_none(cluster, release, released, command, tag, takes_new_defaults):
    image = f"localhost/evenload:{tag or release}"

    def change():
        helm(cluster, *command)
        settles(lambda: {pod["spec"]["containers"][0]["image"] for pod in own_pods(cluster)}, {image}, timeout=600)
        await_all_agents(cluster)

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
    secrets, sent, began = certificates(cluster), 0, time.monotonic()
    cluster.kubectl("delete", "pods", "--selector=stream", "--wait=false")
    settles(lambda: cluster.items("pods", "--selector=stream"), [])
    with ThreadPoolExecutor(1) as pool:
        changing = pool.submit(change)
        while not changing.done():
            cluster.create(pod)
            sent += 1
            time.sleep(SECONDS_BETWEEN_PODS)
        changing.result()
    took = time.monotonic() - began
    settles(
        lambda: [pod["status"]["phase"] for pod in cluster.items("pods", "--selector=stream")], ["Succeeded"] * sent
    )
    pods = cluster.items("pods", "--selector=stream")
    print(f"{sent} pods in {took:.0f} s; the longest wait for a node was {max(map(seconds_until_bound, pods))} s")
    assert [pod["metadata"]["annotations"][names.DECIDED_BY] for pod in pods] == [names.CONSENSUS] * sent

    assert certificates(cluster) == secrets
    assert {pod["status"]["containerStatuses"][0]["restartCount"] for pod in own_pods(cluster)} == {0}
    (deployment,) = cluster.items("deployments", "--namespace=evenload")
    (operator,) = deployment["spec"]["template"]["spec"]["containers"]
    assert "--horizon=45s" in operator["args"]
    chart = CHART if takes_new_defaults else released / "charts/evenload"
    assert operator["resources"] == defaults(chart)["operator.resources"]
    helm_test(cluster)


def test_on_a_full_cluster_upgrades_and_rollbacks_finish_and_cost_no_pod(cluster, release):
    """The Job's pods are smaller than the operator, so no one of them leaves it room."""
    work = {"name": "work", "image": IMAGE, "command": ["sleep", "40"], "resources": {"requests": {"cpu": "70m"}}}
    template = {
        "spec": {
            "schedulerName": "evenload",
            "restartPolicy": "Never",
            "terminationGracePeriodSeconds": 1,
            "containers": [work],
        }
    }
    spec = {"parallelism": 40, "completions": 10_000, "backoffLimit": 0, "template": template}
    cluster.create({"apiVersion": "batch/v1", "kind": "Job", "metadata": {"name": "filler"}, "spec": spec})

    def is_full():
        return any(key == names.UNSCHEDULABLE and pods for key, pods in status(cluster)["pending"].items())

    steps = [["upgrade", CHART, OWN_VALUES, "--set=image.tag=dev"]]
    if release == LAST:  # the rest does not depend on the release
        upgrade = ["upgrade", CHART, "--reuse-values"]
        steps += [
            [*upgrade, "--set=logging.level=warning"],
            ["rollback"],
            [*upgrade, OPERATOR_FIRST],
            [*upgrade, "--set=logging.level=warning"],
            ["rollback"],
        ]
    try:
        for step in steps:
            settles(is_full, True)
            began = time.monotonic()
            helm(cluster, *step)
            settles(lambda: [pod["metadata"].get("deletionTimestamp") for pod in own_pods(cluster)], [None] * 5)
            await_all_agents(cluster)
            print(f"{' '.join(map(str, step[:1] + step[3:]))}: {time.monotonic() - began:.0f} s")
            reasons = {event["reason"] for event in cluster.items("events", "--all-namespaces")}
            assert not reasons & {"Preempted", "OutOfcpu", "OutOfmemory", "BackoffLimitExceeded"}
        (job,) = cluster.items("jobs")
        assert (job["status"].get("failed", 0), job["status"]["active"] > 0) == (0, True)
    finally:
        cluster.kubectl("delete", "job", "filler", "--cascade=foreground")
