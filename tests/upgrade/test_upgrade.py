"""From the last release to this checkout and back, twice, on real kubelets and under a stream of pods.

The tests run in their order. They need the release in the repository's history.
"""

import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import pytest
import yaml

from evenload import names
from tests.cluster.clusters import CHART, IMAGE, ROOT, choose_cluster
from tests.e2e.release import await_all_agents, certificates, helm_test, own_pods, settles

RELEASE = "f6bfeba"
OLD_IMAGE = "localhost/evenload:released"
OWN_VALUES = "--set=image.repository=localhost/evenload,scheduling.horizon=45s"
SECONDS_BETWEEN_PODS = 1.0


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], stdout=subprocess.PIPE, check=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


@pytest.fixture(scope="module")
def cluster(released):
    with choose_cluster() as cluster:
        cluster.load_image(released, OLD_IMAGE)
        cluster.load_evenload()
        chart = released / "charts/evenload"
        helm(cluster, "install", chart, "--create-namespace", OWN_VALUES, "--set=image.tag=released")
        await_all_agents(cluster)
        yield cluster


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
    ("command", "image", "takes_new_defaults"),
    [
        (["upgrade", CHART, "--reuse-values", "--set=image.tag=dev"], IMAGE, False),
        (["rollback"], OLD_IMAGE, False),
        (["upgrade", CHART, OWN_VALUES, "--set=image.tag=dev"], IMAGE, True),
        (["rollback", "0"], OLD_IMAGE, False),  # 0 is the previous revision too
    ],
    ids=["upgrade with --reuse-values", "roll back", "upgrade with the new defaults", "roll back again"],
)
def test_no_pod_is_lost_and_the_fallback_places_none(cluster, released, command, image, takes_new_defaults):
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
            "containers": [{"name": "work", "image": OLD_IMAGE, "command": ["true"]}],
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
