"""A move on real kubelets, by measured use, with a release of its own. It runs before the life cycle."""

import re

import pytest

from evenload import names
from tests.cluster.clusters import IMAGE
from tests.cluster.processes import program
from tests.e2e.release import await_all_agents, settles, status

HOGS = ("hog1", "hog2", "hog3")  # beside one pod that dominates a node, only starved pods move
BUSY = """
import time
began = time.monotonic()
while True:
    if time.process_time() > {share} * (time.monotonic() - began):
        time.sleep(0.05)
"""


@pytest.fixture(scope="module", autouse=True)
def installed(cluster):
    cluster.install("--set=rebalance.mode=evict,rebalance.after=10s")
    await_all_agents(cluster)
    yield
    hogs = (f"pod/{name}" for name in HOGS)
    cluster.kubectl("delete", "deployment/web", *hogs, "poddisruptionbudget/web", "--ignore-not-found")
    cluster.uninstall()


def busy(cores):
    """The spec of a pod that uses this much, and requests next to nothing."""
    container = {"name": "main", "image": IMAGE, "command": ["python", "-Sc", BUSY.format(share=cores)]}
    container["resources"] = {"requests": {"cpu": "10m"}}
    return {"schedulerName": "evenload", "terminationGracePeriodSeconds": 1, "containers": [container]}


def test_a_replica_leaves_a_node_that_turns_hot(cluster):
    def homes():
        pods = cluster.items("pods", "--selector=app=web", "--field-selector=status.phase=Running")
        return {pod["metadata"]["name"]: pod["spec"]["nodeName"] for pod in pods}

    def events():
        return cluster.items("events", f"--field-selector=reason={names.REBALANCED}")

    web = {"metadata": {"name": "web"}, "spec": {"selector": {"matchLabels": {"app": "web"}}}}
    template = {"metadata": {"labels": {"app": "web"}}, "spec": busy(0.1)}
    cluster.create(
        web | {"apiVersion": "policy/v1", "kind": "PodDisruptionBudget", "spec": web["spec"] | {"minAvailable": 1}},
        web
        | {"apiVersion": "apps/v1", "kind": "Deployment", "spec": web["spec"] | {"replicas": 2, "template": template}},
    )
    cluster.kubectl("rollout", "status", "deployment/web", "--timeout=3m")
    before = homes()
    cores = {node["name"]: node["cores"] for node in status(cluster)["nodes"]}
    pod, hot = min(before.items(), key=lambda pair: cores[pair[1]])
    hog = busy(cores[hot] / len(HOGS)) | {"nodeName": hot}
    cluster.create(*({"apiVersion": "v1", "kind": "Pod", "metadata": {"name": name}, "spec": hog} for name in HOGS))

    settles(lambda: [event["involvedObject"]["name"] for event in events()], [pod])
    settles(lambda: (len(now := homes()), pod in now), (2, False))
    (destination,) = (node for name, node in homes().items() if name not in before)
    print(message := events()[0]["message"])
    assert message.startswith(f"Node {hot} is at ")
    assert f"meant for node {destination}," in message
    assert float(re.search(r"uses (\S+) cores", message)[1]) > 0.03  # measured, and not its request
    settles(lambda: status(cluster)["rebalance"]["underWay"], [])
    print(cluster.run(program("evenload"), "status"))
