import os
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

from benchmarks.alibaba import TraceNode, TracePod
from benchmarks.plan import faults
from evenload.cli import plan as plan_command
from tests.unit.cli.objects import metrics, node, pod

EXAMPLE = Path(__file__).parents[3] / "examples/plan/cluster.yaml"
COMMAND = Path(sys.executable).with_name("evenload")


@pytest.fixture
def plan(evenload):
    def plan(objects, *flags):
        result = evenload("plan", "-o", "json", *flags, objects=objects).json()
        assert result["decidedBy"] == "consensus"
        return result

    return plan


def column(result, key):
    return [each[key] for each in result["nodes"]]


@pytest.mark.parametrize("agents", ["grpc", "memory"])
def test_unequal_nodes_end_at_one_level(plan, agents):
    objects = [node("a", 4, "2.5G"), node("b", 8, "2.5G"), metrics("a", "400m"), metrics("b", "3200m")]
    result = plan(objects + [pod(f"p{n}", cycles="60G") for n in range(9)], "--agents", agents)
    assert (result["agents"], result["messages"] > 0) == (agents, True)
    assert result["level"] == pytest.approx(0.6, abs=1e-3)
    assert column(result, "capacity") == [6e11, 12e11]
    assert column(result, "load") == pytest.approx([6e10, 48e10])
    assert column(result, "budget") == pytest.approx([3e11, 2.4e11], rel=0.01)
    assert column(result, "assigned") == pytest.approx([3e11, 2.4e11])
    assert column(result, "utilization") == pytest.approx([0.6, 0.6])
    assert Counter(each["node"] for each in result["bindings"]) == {"a": 5, "b": 4}


def test_load_is_the_metrics_where_given_else_the_bound_pods(plan):
    done = pod("done", "1", nodeName="b") | {"status": {"phase": "Succeeded"}}
    objects = [node("a"), node("b"), metrics("a", "1"), pod("x", "3", nodeName="a"), pod("y", "2", nodeName="b"), done]
    result = plan(objects, "--horizon", "10s")
    assert column(result, "load") == pytest.approx([2.5e10, 5e10])
    assert result["bindings"] == result["pending"] == []


def test_budgets_add_up_for_a_tiny_pod_and_for_a_pool_of_one_node(plan):
    nodes = [node("a", 64), node("b", 64), node("c", 64), metrics("a", "8"), metrics("b", "8")]
    tiny = plan([node("a", 64), pod("p", cycles="1G")])
    assert column(tiny, "budget") == pytest.approx([1e9])
    result = plan([*nodes, pod("p", cycles="96G", nodeSelector={"kubernetes.io/hostname": "b"})])
    assert column(result, "load") == [1.2e12, 1.2e12, 0]
    assert column(result, "budget") == pytest.approx([0, 96e9, 0])
    assert result["level"] == pytest.approx(0.135)


def test_a_node_with_no_clock_rate_takes_the_mean(plan):
    assert column(plan([node("a", hz="2G"), node("b", hz="4G"), node("c")]), "hz") == [2e9, 4e9, 3e9]


def test_pods_that_stay_pending_say_why_even_if_their_condition_already_does(plan):
    objects = [node("a"), pod("big", "9"), pod("gated", schedulingGates=[{"name": "g"}]), pod("fine")]
    first = plan(objects)
    assert [(each["name"], each["reason"]) for each in first["pending"]] == [
        ("big", "Unschedulable"),
        ("gated", "SchedulingGated"),
    ]
    assert first["bindings"] == [{"namespace": "default", "name": "fine", "node": "a"}]
    said = {key: first["pending"][0][key] for key in ("reason", "message")}
    objects[1]["status"] = {"conditions": [{"type": "PodScheduled", "status": "False", **said}]}
    assert plan(objects)["pending"] == first["pending"]


def test_the_age_of_a_dump_does_not_change_its_plan(plan):
    objects = [node("a"), metrics("a", "3900m"), pod("p", cycles="900G")]
    fresh = plan(objects)
    objects[2]["metadata"]["creationTimestamp"] = "2020-01-01T00:00:00Z"
    assert plan(objects)["pending"] == fresh["pending"]
    assert fresh["pending"][0]["reason"] == "WaitingForCapacity"


def stateful_set(provisioner):
    spec = pod("")["spec"]
    claim = {"metadata": {"name": "data"}, "spec": {"storageClassName": "s", "resources": {"requests": {"storage": 1}}}}
    return [
        {"kind": "StorageClass", "metadata": {"name": "s"}, "provisioner": provisioner, **WAITS},
        {
            "kind": "StatefulSet",
            "metadata": {"name": "db"},
            "spec": {"replicas": 2, "template": {"spec": spec}, "volumeClaimTemplates": [claim]},
        },
    ]


WAITS = {"volumeBindingMode": "WaitForFirstConsumer"}


def test_pods_whose_volumes_wait_for_them_are_planned(plan):
    result = plan([node("a"), node("b"), *stateful_set("example.com/disk")])
    assert sorted(each["node"] for each in result["bindings"]) == ["a", "b"]
    assert column(result, "load") == [0, 0]
    assert column(result, "assigned") == pytest.approx([1.5e10, 1.5e10])


def test_one_static_volume_serves_one_pod_on_its_node(plan):
    on_b = {"matchExpressions": [{"key": "kubernetes.io/hostname", "operator": "In", "values": ["b"]}]}
    spec = {
        "storageClassName": "s",
        "capacity": {"storage": 1},
        "nodeAffinity": {"required": {"nodeSelectorTerms": [on_b]}},
    }
    volume = {"kind": "PersistentVolume", "metadata": {"name": "v"}, "spec": spec}
    result = plan([node("a"), node("b"), volume, *stateful_set("kubernetes.io/no-provisioner")])
    assert [each["node"] for each in result["bindings"]] == ["b"]
    assert [each["reason"] for each in result["pending"]] == ["Unschedulable"]


def test_an_invalid_annotation_warns_and_the_pod_is_placed_without_it(evenload):
    objects = [node("a"), pod("p", cycles="lots"), pod("q", cycles="lots"), {"kind": "Service"}]
    result = evenload("plan", "-o", "json", objects=objects)
    assert column(result.json(), "assigned") == pytest.approx([3e10])
    assert re.match(r"warning: Pod default/p, default/q: .*evenload.io/cpu-cycles.*'lots'.*30G", result.err)
    assert "skipped 1 object of other kinds: 1 Service" in result.err


def test_a_large_cluster_goes_without_sockets_and_says_so(evenload, monkeypatch):
    monkeypatch.setattr(plan_command, "MOST_NODES_ON_SOCKETS", 2)
    assert "3 agents, in memory" in evenload("plan", objects=[node("a"), node("b"), node("c"), pod("p")]).out


@pytest.mark.parametrize(
    "flags", [["--horizon", "0"], ["--horizon", "soon"], ["--epsilon", "0"], ["--epsilon", "nan"], ["--epsilon", "2"]]
)
def test_senseless_flags_are_refused(evenload, flags):
    result = evenload("plan", *flags, objects=[node("a")])
    assert (result.status, flags[0] in result.err) == (2, True)


def test_unreadable_input_exits_2_with_one_line(evenload):
    result = evenload("plan", objects=[node("a"), pod("p\x1b[2J", "2 cores")])
    assert (result.status, result.out) == (2, "")
    assert re.fullmatch(r"error: \S+input.json:1: Pod default/p\\x1b\[2J: \S+requests.cpu: '2 cores' .*\n", result.err)


def test_the_example_from_standard_input_with_few_open_files_allowed():
    # Not preexec_fn: gRPC restarts its threads in such a fork, and they abort it when its files are closed.
    command = ["sh", "-c", 'ulimit -Sn 16 && exec "$0" plan -f -', COMMAND]
    done = subprocess.run(command, input=EXAMPLE.read_bytes(), capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert b"by consensus. 16 pods placed, 1 pending.\n3 agents, over gRPC" in done.stdout


def test_the_demo_is_more_even_than_requests_needs_no_unicode_and_imports_no_kubernetes():
    environment = os.environ | {"PYTHONIOENCODING": "ascii", "PYTHONPROFILEIMPORTTIME": "1"}
    done = subprocess.run([COMMAND, "demo"], env=environment, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert imported & {"grpc", "kubernetes", "kopf", "aiohttp"} == {"grpc"}
    assert "\\" not in done.stdout
    assert max(map(len, done.stdout.splitlines())) <= 80
    assert "by consensus. 100 pods placed, 0 pending" in done.stdout
    _, by_requests, by_evenload = (int(high) - int(low) for low, high in re.findall(r"(\d+)% to (\d+)%", done.stdout))
    assert by_evenload <= 6 < 30 <= by_requests


def test_the_benchmarks_checker_catches_a_wrong_plan():
    nodes, pods = [TraceNode("a", 1000, 100)], [TracePod("p", 600, 1, 1), TracePod("q", 600, 1, 1)]

    def check(bound, pending):
        bindings = [{"name": name, "node": "a"} for name in bound]
        waiting = [{"name": name, "reason": "Unschedulable"} for name in pending]
        return faults({"decidedBy": "consensus", "bindings": bindings, "pending": waiting}, nodes, pods)

    assert check("p", "q") == []
    assert check("pq", "") == ["a is over its allocatable"]
    assert check("p", "") == ["not every pod is bound or pending exactly once"]
    assert check("", "pq")[0] == "p is called Unschedulable, but its requests fit"
