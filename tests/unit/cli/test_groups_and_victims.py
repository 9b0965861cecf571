from pathlib import Path

import pytest
import yaml

from evenload import names
from tests.unit.cli.objects import node

EXAMPLES = Path(__file__).parents[3] / "examples"
PREEMPTION = ("-f", str(EXAMPLES / "plan/preemption.yaml"))
PLAN = ("plan", "--agents=memory", "-o", "json")
NIGHTLY = {"namespace": "default", "name": "nightly", "node": "right", "priority": 0}


def member(name, cpu="1", phase="Pending", **spec):
    containers = [{"name": "main", "resources": {"requests": {"cpu": cpu}}}]
    return {
        "apiVersion": "v1",
        "kind": "Pod",
        "metadata": {"name": name, "labels": {names.PLUGINS_GROUP_LABEL: "g"}},
        "spec": {"schedulerName": "evenload", "containers": containers, **spec},
        "status": {"phase": phase},
    }


def group(size):
    return {
        "apiVersion": "scheduling.x-k8s.io/v1alpha1",
        "kind": "PodGroup",
        "metadata": {"name": "g"},
        "spec": {"minMember": size},
    }


def test_plan_preempts_only_when_it_is_told_to(evenload):
    plan = evenload(*PLAN, *PREEMPTION).json()
    assert plan["victims"] == []
    assert "set it to own" in plan["pending"][0]["message"]
    plan = evenload(*PLAN, *PREEMPTION, "--preemption=own").json()
    assert plan["victims"] == [NIGHTLY | {"for": {"namespace": "default", "name": "release"}}]
    assert [(each["name"], each["node"]) for each in plan["bindings"]] == [("release", "right")]


def test_explain_names_the_victims_and_the_setting(evenload):
    (entry,) = evenload("explain", *PREEMPTION, "-o", "json").json()["pods"]
    assert entry["preemption"] == {"needs": "own", "node": "right", "victims": [NIGHTLY]}
    assert "it would preempt default/nightly and go to right" in " ".join(evenload("explain", *PREEMPTION).out.split())


def test_a_priority_class_can_forbid_preempting(evenload):
    objects = list(yaml.safe_load_all(Path(PREEMPTION[1]).read_text()))
    next(each for each in objects if each["kind"] == "PriorityClass")["preemptionPolicy"] = "Never"
    assert evenload(*PLAN, "--preemption=all", objects=objects).json()["victims"] == []


def test_the_example_of_a_gang_is_placed_whole(evenload):
    plan = evenload(*PLAN, "-f", str(EXAMPLES / "plan/cluster.yaml"), "-f", str(EXAMPLES / "gang.yaml")).json()
    counts = {"size": 4, "bound": 4, "succeeded": 0, "waiting": 0}
    assert plan["groups"] == [{"namespace": "default", "name": "gang", "source": "labels", **counts}]


@pytest.mark.parametrize(
    ("size", "cpu", "fits", "reasons"),
    [(3, "1", True, set()), (3, "3", False, {names.UNSCHEDULABLE}), (4, "1", None, {names.WAITING_FOR_GROUP})],
)
def test_both_read_a_pod_group_and_count_a_member_that_has_succeeded(evenload, size, cpu, fits, reasons):
    done = member("done", phase="Succeeded", nodeName="a")
    objects = [node("a", "4"), group(size), done, member("x", cpu), member("y", cpu)]
    assert {each["reason"] for each in evenload(*PLAN, objects=objects).json()["pending"]} == reasons
    found = evenload("explain", "x", "-o", "json", objects=objects).json()["pods"][0]["group"]
    assert (found["size"], found["succeeded"], found["waiting"], found.get("fits")) == (size, 1, 2, fits)
