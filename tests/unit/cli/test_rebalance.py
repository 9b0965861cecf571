"""Moves and spare nodes as `plan`, `status` and the metrics show them."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from evenload import names
from evenload.cli.dry_run import make_plan
from evenload.cli.moves import add_up_pods
from evenload.cli.sources.releases import release_of
from evenload.cli.views.status import render_release
from evenload.cli.views.terminal import Terminal
from evenload.manifests.loader import load
from evenload.scheduling.reports import Status
from evenload.scheduling.settings import Settings
from evenload_operator.serving.metrics import LeaderGauges
from evenload_operator.writing.status import render
from tests.unit.cli.objects import metrics, node, pod

EXAMPLE = str(Path(__file__).parents[3] / "examples/plan/rebalance.yaml")
NOW = 1_800_000_000.0


def replica(name, on, cores, kind="ReplicaSet", **fields):
    """A pod and its PodMetrics."""
    made = pod(name, **{"nodeName": on, "schedulerName": "evenload", **fields})
    made["metadata"]["ownerReferences"] = [{"kind": kind, "name": name.partition("-")[0], "controller": True}]
    containers = [{"name": each, "usage": {"cpu": f"{cores * 5e8:.0f}n"}} for each in ("main", "sidecar")]
    return made, {"kind": "PodMetrics", "metadata": {"name": name, "namespace": "default"}, "containers": containers}


def one_hot_node(**fields):
    """Of four cores each, a has 3.6 in use, b has 1 and c has none."""
    pods = *replica("web-1", "a", 1, **fields), *replica("web-2", "b", 1, **fields)
    return [*map(node, "abc"), metrics("a", "3.6"), metrics("b", "1"), metrics("c", "0"), *pods]


def planned(evenload, *flags, objects=None):
    return evenload("plan", "--agents=memory", "-o", "json", *flags, objects=objects).json()


def test_the_example_moves_first_the_pod_that_helps_most(evenload):
    plan = planned(evenload, "-f", EXAMPLE, "--rebalance")
    first, second = plan["moves"]
    ends = {"fromBefore": 0.9, "fromAfter": 0.6, "toBefore": 0.15, "toAfter": 0.45}
    assert (
        first
        == {"namespace": "default", "name": "api-a", "from": "hot", "to": "cool", "cause": "hot", "cores": 2.4} | ends
    )
    assert (second["name"], second["to"]) == ("web-a", "warm")
    assert plan["rebalance"] == {
        "mode": "report",
        "pools": [{"name": "default", "level": 0.45, "nodes": 3}],
        "hotNodes": 1,
        "hottestBefore": 0.9,
        "hottestAfter": 0.45,
        "staying": {"is a sole replica": 1},
        "underWay": [],
        "halted": None,
        "targetUtilization": None,
        "nodesNeeded": None,
        "spareNodes": 0,
    }
    assert (plan["spareNodes"], plan["warnings"]) == ([], [])


def test_the_bars_show_the_nodes_after_the_moves_against_the_mean(evenload, monkeypatch):
    monkeypatch.setenv("LC_ALL", "C")
    assert evenload("plan", "-f", EXAMPLE, "--rebalance").out.splitlines()[:16] == [
        "NODE  EXPECTED                       CPU  BEFORE  CORES   GHZ  BUDGET  NEW PODS",
        "cool  ====#########|...............  45%     15%      8  2.50       0         1",
        "hot   =============|...............  45%     90%      8  2.50       0         0",
        "warm  ========#####|...............  45%     30%      8  2.50       0         1",
        "",
        "== already there   ## the new pods   | the level",
        "",
        "MOVE           CORES  FROM  CPU         TO    CPU",
        "default/api-a   2.40  hot   90% to 60%  cool  15% to 45%",
        "default/web-a   1.20  hot   60% to 45%  warm  30% to 45%",
        "",
        "PODS  EACH STAYS BECAUSE IT",
        "   1  is a sole replica",
        "",
        "Mean:  45.0% over 3 nodes",
        "Moves: 2 would take the hottest node from 90% to 45%",
    ]


def test_a_plan_that_is_not_asked_for_moves_says_nothing_of_them(evenload):
    assert not planned(evenload, "-f", EXAMPLE).keys() & {"moves", "rebalance", "spareNodes"}


def test_a_node_has_its_own_metrics_and_a_pod_the_sum_of_its_containers(evenload):
    (move,) = planned(evenload, "--rebalance", objects=one_hot_node())["moves"]
    assert (move["name"], move["to"], move["cores"], move["fromBefore"]) == ("web-1", "c", 1, 0.9)


@pytest.mark.parametrize(
    ("fields", "objection"),
    [
        ({"kind": "Job", "restartPolicy": "Never"}, "is a job"),
        ({"volumes": [{"name": "cache", "emptyDir": {}}]}, "has local data"),
        ({"annotations": {names.EVICT: "false"}}, f"is protected by {names.EVICT}"),
        ({"schedulerName": "other"}, "is another scheduler's"),
    ],
)
def test_it_says_why_a_pod_stays(evenload, fields, objection):
    plan = planned(evenload, "--rebalance", objects=one_hot_node(**fields))
    assert (plan["moves"], plan["rebalance"]["staying"]) == ([], {objection: 1})
    text = evenload("plan", "--rebalance", "--agents=memory", objects=one_hot_node(**fields)).out
    assert (objection in text, "Moves: none can help the 1 hot node" in text) == (True, True)


def test_a_cluster_that_does_not_use_evenload_yet_is_told_how_to_see_its_moves(evenload):
    objects = one_hot_node(schedulerName="default-scheduler")
    (warning,) = planned(evenload, "--rebalance", objects=objects)["warnings"]
    assert "--scheduler-name" in warning
    assert len(planned(evenload, "--rebalance", "--scheduler-name=default-scheduler", objects=objects)["moves"]) == 1


def test_missing_and_stray_metrics_are_named(evenload):
    objects = one_hot_node()
    for obj in objects:
        if obj["kind"] == "PodMetrics":
            obj["metadata"]["namespace"] = "other"
    plan = planned(evenload, "--rebalance", objects=objects)
    assert (plan["moves"], plan["rebalance"]["staying"]) == ([], {"has no measured use": 1})
    missing, stray = plan["warnings"]
    assert ("kubectl get podmetrics" in missing, stray.endswith("other/web-1, other/web-2")) == (True, True)


def test_with_a_target_new_pods_keep_off_spare_nodes(evenload):
    objects = [*map(node, "abc"), *replica("web-1", "a", 2), *replica("db-1", "b", 2), pod("p")]
    objects += [metrics("a", "2"), metrics("b", "2"), metrics("c", "0")]
    assert planned(evenload, objects=objects)["bindings"][0]["node"] == "c"
    plan = planned(evenload, "--target-utilization=0.8", objects=objects)
    assert (plan["spareNodes"], plan["rebalance"]["nodesNeeded"], plan["moves"]) == (["c"], 2, [])
    assert plan["bindings"][0]["node"] != "c"
    (entry,) = evenload("explain", "--target-utilization=0.8", "-o", "json", objects=objects).json()["pods"]
    assert entry["choice"]["node"] != "c"
    text = evenload("plan", "--agents=memory", "--target-utilization=0.8", objects=objects).out
    assert ("Nodes: 2 needed to stay under 80%; 1 spare: c" in text, "Moves" in text) == (True, False)


def test_a_target_is_a_ratio(evenload):
    result = evenload("plan", "-f", EXAMPLE, "--target-utilization=80")
    assert (result.status, "--target-utilization" in result.err) == (2, True)


def leaders_status(target=None, **changes):
    snapshot = load([EXAMPLE]).snapshot
    add_up_pods(snapshot)
    plan = make_plan(snapshot, Settings(target_utilization=target), sockets=False, moves=True)
    return Status(plan.rounds[-1], list(plan.nodes), {}, 0, rebalance=replace(plan.rebalance, **changes))


def shown(status, wide=False, **changes):
    report = json.loads(render(status, "evenload", "op-1", NOW))
    report["rebalance"] |= changes
    data = {names.STATUS_KEY: json.dumps(report)}
    release = release_of({"metadata": {"namespace": "ns", "name": "one-status"}, "data": data})
    return render_release(Terminal(), release, NOW, wide=wide)


def test_status_shows_what_would_be_moved_and_the_gain():
    lines = shown(leaders_status())
    assert "Mean:      45.0% over 3 nodes" in lines
    assert "Moves:     2 would take the hottest node from 90% to 45% (reported only)" in lines
    assert "default/api-a   2.40  hot   90% to 60%  cool  15% to 45%" in lines
    balances = [
        line.split()[-1] for line in shown(leaders_status(), wide=True) if line.startswith(("cool", "hot", "warm"))
    ]
    assert balances == ["+360G", "-540G", "+180G"]


def test_status_shows_a_move_that_has_begun_once_and_a_halt_within_80_columns():
    halted = f"the replacement of pod default/{'long-' * 8}name has not become Ready"
    lines = shown(leaders_status(mode="evict", under_way=(("default", "api-a", "hot", "cool"),), halted=halted))
    assert "Moves:     1 under way; 1 would take the hottest node from 90% to 45%" in lines
    assert [line for line in lines if "api-a" in line] == ["default/api-a  hot   cool"]
    assert f"Halted: {halted}" in " ".join(" ".join(lines).split())
    assert max(map(len, lines)) <= 80


def test_status_names_the_spare_nodes():
    assert "Nodes:     2 needed to stay under 80%; 1 spare: cool" in shown(leaders_status(0.8))


@pytest.mark.parametrize(
    ("change", "says"),
    [
        ({"pools": [], "moves": []}, "none until the agents agree"),
        ({"halted": "\x1b[2J"}, "\\x1b[2J"),
        ({"hottestAfter": None}, "unreadable"),
        ({"moves": [{"name": "p"}]}, "unreadable"),
        ({"staying": {"is a job": "many"}}, "unreadable"),
    ],
)
def test_a_report_of_moves_that_is_empty_or_that_someone_else_wrote(change, says):
    assert says in "\n".join(shown(leaders_status(), **change))


def gauges(status):
    samples = (sample for family in LeaderGauges(lambda: status).collect() for sample in family.samples)
    return {(sample.name.removeprefix("evenload_"), *sample.labels.values()): sample.value for sample in samples}


def test_the_gauges_have_the_level_the_signed_budgets_and_the_gain():
    found = gauges(leaders_status())
    expected = {
        ("pool_level_ratio", "default"): 0.45,
        ("node_balance_cycles", "hot"): -540e9,
        ("node_balance_cycles", "cool"): 360e9,
        ("moves", "proposed"): 2,
        ("moves", "under_way"): 0,
        ("moves_gain_ratio",): 0.45,
        ("evictions_halted",): 0,
    }
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-3)
    assert ("nodes_needed",) not in found
    found = gauges(leaders_status(0.8, halted="why"))
    assert (found["nodes_needed",], found["node_spare", "cool"], found["evictions_halted",]) == (2, 1, 1)
