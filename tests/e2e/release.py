"""Looking at the release `evenload` on a whole cluster."""

import json
import time

from tests.cluster.processes import program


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


def certificates(cluster):
    secrets = cluster.items("secrets", "--namespace=evenload", "--field-selector=type=kubernetes.io/tls")
    assert len(secrets) == 2
    return [secret["data"] for secret in secrets]
