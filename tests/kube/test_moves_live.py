"""What `plan` and `explain` say of moves and spare nodes, going by a real API server."""

import json
import time

import pytest

from evenload import names
from evenload.cli.main import main
from evenload.scheduling.reports import NodeStatus, RebalanceStatus, Status
from evenload_operator.writing.status import render
from tests.cluster import objects
from tests.cluster.metrics_api import serving_metrics


@pytest.fixture
def create(plane, request):
    def make(obj):
        request.addfinalizer(lambda: plane.client.delete(plane.client.path(obj)))
        return plane.client.create(obj)

    return make


@pytest.fixture
def evenload(plane, capsys):
    def run(*words):
        assert main([*words, "-o=json", f"--kubeconfig={plane.kubeconfig()}"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def test_plan_finds_moves_by_the_metrics_api(plane, create, evenload):
    for node in "abc":
        create(objects.node(node))
    owner = {"apiVersion": "apps/v1", "kind": "ReplicaSet", "name": "web", "uid": "web", "controller": True}
    for node in "ab":
        pod = objects.pod(f"web-{node}", nodeName=node)
        pod["metadata"]["ownerReferences"] = [owner]
        plane.client.set_status(create(pod), {"phase": "Running", "conditions": [{"type": "Ready", "status": "True"}]})
    used = {
        "nodes": [{"metadata": {"name": node}, "usage": {"cpu": cpu}} for node, cpu in zip("abc", "720", strict=True)],
        "pods": [{"metadata": {"name": "web-a", "namespace": "default"}, "containers": [{"usage": {"cpu": "2"}}]}],
    }
    with serving_metrics(plane, used.get):
        plan = evenload("plan", "--live", "--rebalance", "--agents=memory")
    assert [(move["name"], move["to"], move["cores"]) for move in plan["moves"]] == [("web-a", "c", 2)]
    assert plan["warnings"] == []


def test_explain_keeps_off_the_nodes_that_the_leader_calls_spare(create, evenload):
    loads = {"busy": 4.0, "idle": 0.0}
    nodes = [NodeStatus(name, "ready", 1, 0, 0, 0, used, 8, 2.5e9, "given", "given") for name, used in loads.items()]
    status = Status(None, nodes, {}, 0, rebalance=RebalanceStatus(target=0.8, nodes_needed=1, spare=("idle",)))
    metadata = {"name": "live-status", "labels": {names.STATUS_LABEL: "true"}}
    data = {names.STATUS_KEY: render(status, "evenload", "leader", time.time() + 600)}
    for obj in (*map(objects.node, loads), objects.pod("p")):
        create(obj)
    create({"apiVersion": "v1", "kind": "ConfigMap", "metadata": metadata, "data": data})
    choice = evenload("explain", "p")["pods"][0]["choice"]
    assert {each["term"]: each["ruledOut"] for each in choice["terms"] if each["ruledOut"]} == {"spare nodes": ["idle"]}
