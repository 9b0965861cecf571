"""What `explain` says of the score, and what `plan` and `explain` say of finish times."""

import time
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import pytest

from evenload import names
from evenload.cli.dry_run import look_ahead
from evenload.manifests.snapshot import Snapshot
from evenload.placement import rules
from evenload.placement.fitting.account import account
from evenload.placement.fitting.board import Board, Steer
from evenload.placement.fitting.terms import TERMS
from evenload.placement.fitting.terms.term import Case
from evenload.placement.labels import ZONE
from evenload.scheduling.settings import Settings
from tests.unit.cli.objects import metrics, node, pod
from tests.unit.placement.rules import builders
from tests.unit.scheduling.fleet import GPU, prefers, service

EXAMPLE = str(Path(__file__).parents[3] / "examples/explain/wishes.yaml")
WEB = {"app": "web"}


def explained(evenload, objects, *flags):
    (entry,) = evenload("explain", "p", "-o", "json", *flags, objects=objects).json()["pods"]
    return entry


def using(name, cpu, memory):
    return metrics(name, cpu) | {"usage": {"cpu": cpu, "memory": memory}}


def test_it_says_which_term_ruled_out_each_node_and_which_wish_lost_to_load(evenload):
    choice = evenload("explain", "-f", EXAMPLE, "-o", "json").json()["pods"][0]["choice"]
    assert (choice["node"], choice["measuredNodes"]) == ("small", 3)
    assert {each["term"]: each["ruledOut"] for each in choice["terms"] if each["ruledOut"]} == {
        "overload": ["fast-disk"],
        "replicas": ["large"],
    }
    assert " ".join(evenload("explain", "-f", EXAMPLE).out.split()).endswith(
        "Node affinity lost to load: fast-disk meets 100 of the preferred weight of 100, "
        "but would end at 87.5% CPU, above the comfort level of 80%."
    )
    assert evenload("plan", "-f", EXAMPLE, "--agents=memory", "-o", "json").json()["bindings"][0]["node"] == "small"


def test_with_more_comfort_the_wish_is_met(evenload):
    choice = evenload("explain", "-f", EXAMPLE, "--comfort=0.9", "-o", "json").json()["pods"][0]["choice"]
    assert (choice["node"], choice["lostToLoad"]) == ("fast-disk", [])


def test_a_wish_that_lost_to_a_heavier_wish_did_not_lose_to_load(evenload):
    tainted = node("a", taints=[{"key": "k", "effect": "PreferNoSchedule"}])
    choice = explained(evenload, [tainted, node("b"), metrics("a", "3.9"), pod("p", affinity=prefers("a"))])["choice"]
    assert (choice["node"], choice["lostToLoad"]) == ("b", [])


def test_measured_memory_reaches_explain_and_plan(evenload):
    objects = [node("a"), node("b"), using("a", "0", "15Gi"), using("b", "1", "1Gi"), pod("p", affinity=prefers("a"))]
    (lost,) = explained(evenload, objects)["choice"]["lostToLoad"]
    assert (lost["node"], lost["load"]) == ("a", "would have 94% of its memory in use")
    assert evenload("plan", "--agents=memory", "-o", "json", objects=objects).json()["bindings"][0]["node"] == "b"


def test_a_bad_memory_reading_is_named(evenload):
    result = evenload("explain", objects=[node("a"), using("a", "1", "lots")])
    assert (result.status, "NodeMetrics a: usage.memory: 'lots' is not a quantity" in result.err) == (2, True)


def test_a_bound_pod_is_not_judged_against_its_own_load(evenload):
    objects = [node("a"), node("b"), metrics("a", "1"), metrics("b", "0"), pod("p", "1", nodeName="a")]
    choice = explained(evenload, objects)["choice"]
    assert (choice["node"], choice["equals"]) == ("a", ["b"])


def test_a_pod_that_fits_nowhere_or_has_ended_has_no_choice(evenload):
    assert "choice" not in explained(evenload, [node("a"), pod("p", "5")])
    assert "choice" not in explained(evenload, [node("a"), pod("p", nodeName="a") | {"status": {"phase": "Failed"}}])


def gpus(count):
    return [builders.container(limits={GPU: count}, cpu="1", **{GPU: count})]


def working(**annotations):
    return builders.pod(cpu="1", metadata={"annotations": {names.CPU_SECONDS: "600", **annotations}})


OWNED = {"ownerReferences": [{"kind": "ReplicaSet", "name": "web", "controller": True}]}
FASTER = builders.node("b", {names.CPU_HZ: "4G"}), builders.node("a", {names.CPU_HZ: "1G"})
PLAIN = builders.pod(cpu="1")
LABELLED = builders.pod(labels=WEB, cpu="1")
SOFT = builders.spread(ZONE, whenUnsatisfiable="ScheduleAnyway")
# For each term, a cluster in which it alone rules out the node a, and what it says of that node.
AGAINST_A = {
    "health": ([builders.node("a", status={"conditions": [{"type": "Ready", "status": "False"}]}), PLAIN], "not Ready"),
    "memory shortage": ([using("a", "0", "7900Mi"), PLAIN], "96% of its memory in use"),
    "overload": ([metrics("a", "3"), PLAIN], "100.0% CPU, above the comfort level"),
    "taints": ([builders.node("a", taints=[{"key": "k", "effect": "PreferNoSchedule"}]), PLAIN], "taint k"),
    "deadline": ([*FASTER, working(**{names.DEADLINE: "20m"})], "after its deadline"),
    "node affinity": ([builders.pod(affinity=prefers("b", weight=7))], "0 of the preferred weight of 7"),
    "pod affinity": (
        [builders.pod("x", "a", WEB), builders.pod(affinity=builders.leaning("podAntiAffinity", 5, builders.term()))],
        "1 of the pods to avoid (weight 5)",
    ),
    "topology spread": (
        [
            builders.node("a", {ZONE: "east"}),
            builders.node("b", {ZONE: "west"}),
            builders.pod("x", "a", WEB),
            builders.pod(labels=WEB, topologySpreadConstraints=SOFT),
        ],
        "a skew of 2",
    ),
    "replicas": ([builders.pod("x", "a", metadata=OWNED), builders.pod(metadata=OWNED)], "2 of the 2 replicas"),
    "Service": ([service(), builders.pod("x", "a", WEB), LABELLED], "2 of the 2 pods of Service web"),
    "neighbours": (
        [builders.pod("x", "a", affinity=builders.leaning("podAntiAffinity", 5, builders.term())), LABELLED],
        "break other pods' wishes of weight 5",
    ),
    "spare nodes": ([metrics("a", "0"), metrics("b", "0.1"), builders.pod("x", "b"), PLAIN], "is spare"),
    "device packing": (
        [
            builders.node("a", None, {GPU: "4"}),
            builders.node("b", None, {GPU: "1"}),
            builders.pod(containers=gpus("1")),
        ],
        f"3 {GPU} left over",
    ),
    "CPU": ([metrics("a", "1"), PLAIN], "50.0% CPU"),
    "finish time": ([*FASTER, working()], "times the pod's usual run"),
    "memory": (
        [using("a", "0", "5Gi"), builders.pod(containers=[builders.container(memory="1Gi")])],
        "75% of its memory requested or in use",
    ),
    "device room": ([builders.node("a", None, {GPU: "1"}), PLAIN], f"free {GPU} short of 25%"),
    "spacing": (
        [
            *(builders.pod(f"x{n}", on, metadata=OWNED) for n, on in enumerate("aab")),
            *(builders.pod(f"y{n}", "c", metadata=OWNED) for n in range(3)),
            builders.node("c", unschedulable=True),
            *(metrics(name, "0") for name in "abc"),
            builders.pod(metadata=OWNED),
        ],
        "more of its replicas nearby",
    ),
    "closeness": (
        [builders.pod("x", "b", affinity=builders.near(builders.term())), metrics("b", "0"), LABELLED],
        "less well than another node",
    ),
    "images": (
        [
            builders.node("b", status={"images": [{"names": ["docker.io/library/work:latest"], "sizeBytes": 2**28}]}),
            pod("p"),
        ],
        "pull 256 MiB",
    ),
    "volumes": (
        [
            builders.storage_class(),
            builders.claim(),
            builders.volume("large", "a", "4Gi"),
            builders.volume("exact", "b"),
            builders.pod(volumes=builders.uses("data")),
        ],
        "waste 75%",
    ),
}


FLAGS = {"finish time": ["--goal=finish"], "spare nodes": ["--target-utilization=0.8"]}


# Only the leader knows which pod completes a move, so the next test has that term.
@pytest.mark.parametrize("term", [term.name for term in TERMS if term.name != "move"])
def test_every_term_has_words_for_its_part(evenload, term):
    objects, words = AGAINST_A[term]
    latest = {(obj["kind"], obj["metadata"]["name"]): obj for obj in (*map(builders.node, "ab"), *objects)}
    choice = explained(evenload, list(latest.values()), *FLAGS.get(term, []))["choice"]
    (part,) = (each for each in choice["terms"] if each["ruledOut"])
    assert (choice["node"], part["term"], part["ruledOut"]) == ("b", term, ["a"])
    assert words in part["against"]
    assert part["finding"] not in ("", part["against"])


def test_the_term_for_a_move_has_words_too():
    snapshot = Snapshot()
    for obj in (*map(builders.node, "abc"), PLAIN):
        snapshot.add(obj)
    scheduler, standing, limits, (task,) = look_ahead(snapshot, Settings(), snapshot.unbound(), time.time())
    board = Board(scheduler.cluster, standing, limits.comfort)
    case = Case(board, replace(task, steer=Steer("a", "b", most_heat=0.8)), limits.tolerance)
    found = account(case, rules.feasible(task.pod, scheduler.cluster))
    (part,) = (each for each in found.parts if each.ruled_out)
    assert (found.node, part.term, part.ruled_out) == ("b", "move", ["c", "a"])
    assert (part.finding, part.against) == ("is where the pod is being moved to", "is not part of the pod's move")


def test_a_taints_key_stays_text(evenload):
    objects = [node("a", taints=[{"key": "\x1b[2J", "effect": "PreferNoSchedule"}]), node("b"), pod("p")]
    text = evenload("explain", objects=objects).out
    assert ("\x1b" in text, "\\x1b[2J" in text) == (False, True)


def timed(name, deadline, seconds="600"):
    return pod(name, "1", annotations={names.DEADLINE: deadline} | ({names.CPU_SECONDS: seconds} if seconds else {}))


def test_plan_and_explain_show_finish_times_against_deadlines(evenload):
    in_an_hour = datetime.fromtimestamp(time.time() + 3600, UTC).isoformat(timespec="seconds")
    objects = [node("a", 8), timed("p", "15m"), timed("late", "5m"), timed("dated", in_an_hour, None), pod("service")]
    bindings = evenload("plan", "--agents=memory", "-o", "json", objects=objects).json()["bindings"]
    assert {each["name"]: (each.get("finishInSeconds"), each.get("deadlineInSeconds")) for each in bindings} == {
        "p": pytest.approx((600, 900)),
        "late": pytest.approx((600, 300)),
        "dated": (None, pytest.approx(3600, abs=120)),
        "service": (None, None),
    }
    table = " ".join(evenload("plan", "--agents=memory", objects=objects).out.split())
    assert "p a 10 min 5 min early" in table
    assert "late a 10 min 5 min late" in table
    entry = explained(evenload, objects)
    assert (entry["finishInSeconds"], entry["deadlineInSeconds"]) == pytest.approx((600, 900))
    assert entry["assumed"].startswith("It declares 600 CPU seconds")
    assert "in about 10 min, 5 min early for its deadline" in evenload("explain", "p", objects=objects).out
