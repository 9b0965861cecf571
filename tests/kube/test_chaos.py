"""A short chaos run, and that its checker catches each kind of breach."""

import copy
import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.chaos import mix
from tests.chaos.checker import check
from tests.chaos.checker.bindings import LOST_TO_CHANGE, LOST_TO_RIVAL, RIVAL_LOST
from tests.chaos.checker.evidence import Accepted, Calm, Change, Evidence, Inputs, Sending
from tests.chaos.checker.levels import true_level
from tests.chaos.refusals import measure_refusals
from tests.cluster import objects

ROOT = Path(__file__).parents[2]
SHORT_RUN = [
    "leader_stopped",
    "leader_paused_past_its_lease",
    "agent_restarted_in_mid_round",
    "agent_cut_from_one_peer",
    "packets_lost",
    "watches_get_410",
    "requests_get_429",
    "watches_hang",
    "binding_replies_lost",
    "pod_recreated_in_mid_round",
    "room_taken_in_mid_round",
    "node_cordoned_in_mid_round",
]


def test_a_short_run_keeps_the_promises(tmp_path):
    flags = ["--pods=300", "--acts=1", "--agents=4", "--lease=5", f"--output={tmp_path}", "--only", *SHORT_RUN]
    run = subprocess.run([sys.executable, "-m", "tests.chaos", *flags], cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    figures = json.loads((tmp_path / "chaos.json").read_text())["figures"]
    assert figures["faults that took effect"] == len(SHORT_RUN)
    assert figures["of them by the fallback"] < figures["pods bound by evenload"] / 2
    assert figures["pods bound by kube-scheduler"] > 0
    assert figures["levels checked"] > 0


def test_strangers_are_refused_and_the_operator_is_not():
    assert [row.value for row in measure_refusals().rows] == [
        "refused in the handshake",
        "refused in the handshake",
        "refused by the agent",
        "obeyed",
    ]


def test_the_checker_imports_nothing_of_the_product():
    script = "import sys, tests.chaos.checker; print([name for name in sys.modules if 'evenload' in name])"
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True)
    assert "'evenload" not in loaded


class Story:
    """A history written by hand. Nodes a and b have 4 cores each, and round r agreed on the level 0.5."""

    def __init__(self):
        self.evidence = Evidence(1e-3, [], {}, calms=[])
        self.evidence.inputs = {"r": {"a": Inputs(30, 10, 100), "b": Inputs(30, 30, 100)}}
        self.evidence.accepted = {"r": Accepted(0.5, 2)}
        self.version = 0
        self.lease("leader")
        for name in "ab":
            self.write(objects.node(name, "4"))

    def write(self, obj, deleted=False):
        self.version += 1
        obj["metadata"]["uid"] = obj["metadata"]["name"]
        self.evidence.history.append(Change(self.version, deleted, copy.deepcopy(obj)))
        return obj

    def lease(self, holder):
        self.write({"kind": "Lease", "metadata": {"name": "evenload"}, "spec": {"holderIdentity": holder}})

    def bind(self, pod, node, told=None, **annotations):
        told = told or self.version
        notes = {"round": "r", "level": "0.5", "node-budget": {"a": "40", "b": "20"}[node], "decided-by": "consensus"}
        pod["metadata"]["annotations"] = {f"evenload.io/{key}": text for key, text in (notes | annotations).items()}
        pod["spec"]["nodeName"] = node
        self.evidence.sendings["r", pod["metadata"]["name"], node] = Sending("leader", told, told)
        return self.write(pod)

    def place(self, pod, node):
        return self.bind(self.write(pod), node)

    def calm(self, reservations=0):
        self.evidence.calms.append(Calm(self.version, reservations))

    def found(self):
        verdict = check(self.evidence)
        return [each.kind for each in verdict.breaches], [each.kind for each in verdict.races]


def peer(name, app="x", **spec):
    return objects.pod(name, labels={"app": app}, **spec)


def selecting(kind):
    return mix.required(kind, "x", mix.HOST)


SPREAD = [mix.hard_spread("x", mix.HOST)]
# The pod that is on node a, and one that may then go only to b.
CONFLICTS = {
    "resources": (objects.pod("first", "3"), objects.pod("second", "1001m")),
    "resources, of memory": (objects.pod("first", memory="63Gi"), objects.pod("second", memory="1025Mi")),
    "host ports": (mix.with_ports(peer("first"), [80]), mix.with_ports(peer("second"), [81, 80])),
    "anti-affinity": (peer("first"), peer("second", "y", affinity=selecting("podAntiAffinity"))),
    "anti-affinity, the other's": (peer("first", "y", affinity=selecting("podAntiAffinity")), peer("second")),
    "spread": (peer("first"), peer("second", topologySpreadConstraints=SPREAD)),
    "node selector": (peer("first"), peer("second", nodeSelector={mix.HOST: "b"})),
}


@pytest.mark.parametrize("rule", CONFLICTS)
@pytest.mark.parametrize("node", "ab")
def test_a_broken_rule_is_a_breach(rule, node):
    story, (first, second) = Story(), copy.deepcopy(CONFLICTS[rule])
    story.place(first, "a")
    story.place(second, node)
    details = [breach.detail for breach in check(story.evidence).breaches]
    assert [f"breaks: {rule.partition(',')[0]};" in detail for detail in details] == ([True] if node == "a" else [])


@pytest.mark.parametrize(
    ("app", "anchor", "breaches"),
    [("y", "a", []), ("y", "b", ["hard rule"]), ("y", None, ["hard rule"]), ("x", None, [])],
)
def test_affinity_needs_company_unless_the_pod_is_the_first_of_its_group(app, anchor, breaches):
    story = Story()
    if anchor:
        story.place(peer("anchor"), anchor)
    story.place(peer("follower", app, affinity=selecting("podAffinity")), "a")
    assert story.found() == (breaches, [])


@pytest.mark.parametrize("heard", [True, False])
@pytest.mark.parametrize(
    ("spec", "deleted"), [({"unschedulable": True}, False), ({"taints": [{"key": "k"}]}, False), ({}, True)]
)
def test_a_closed_node_is_a_breach_only_once_we_were_told(spec, deleted, heard):
    story = Story()
    pod = story.write(peer("p"))
    story.write(objects.node("a", "4", **spec), deleted)
    story.bind(pod, "a", told=story.version - (not heard))
    assert story.found() == ((["hard rule"], []) if heard else ([], [LOST_TO_CHANGE]))


@pytest.mark.parametrize(
    ("scheduler", "heard", "found"),
    [
        (mix.RIVAL, False, ([], [LOST_TO_RIVAL])),
        (mix.RIVAL, True, (["hard rule"], [])),
        ("evenload", False, (["hard rule"], [])),
    ],
)
def test_only_an_unheard_binding_of_the_other_scheduler_is_a_race(scheduler, heard, found):
    story = Story()
    ours, other = story.write(objects.pod("ours", "3")), story.write(objects.pod("other", "3", schedulerName=scheduler))
    story.bind(other, "a")
    story.bind(ours, "a", told=story.version - (not heard))
    assert story.found() == found


def test_an_operator_cannot_plead_ignorance_of_what_came_before_the_pod():
    story = Story()
    long_ago = story.version
    story.place(objects.pod("other", "3", schedulerName=mix.RIVAL), "a")
    story.bind(story.write(objects.pod("ours", "3")), "a", told=long_ago)
    assert story.found() == (["hard rule"], [])


def test_the_other_schedulers_mistake_is_not_ours():
    story = Story()
    story.place(objects.pod("ours", "3"), "a")
    story.place(objects.pod("other", "3", schedulerName=mix.RIVAL), "a")
    assert story.found() == ([], [RIVAL_LOST])


@pytest.mark.parametrize(("phase", "breaches"), [("Failed", []), ("Running", ["hard rule"])])
def test_a_terminating_pod_holds_its_room_until_it_ends(phase, breaches):
    story = Story()
    first = story.place(objects.pod("first", "3"), "a")
    first["metadata"]["deletionTimestamp"] = "2030-01-01T00:00:00Z"
    story.write(first | {"status": {"phase": phase}})
    story.place(objects.pod("second", "3"), "a")
    assert story.found() == (breaches, [])


def test_a_deposed_leaders_binding_and_an_unclaimed_one_are_breaches():
    story = Story()
    story.lease("successor")
    story.place(peer("p"), "a")
    assert story.found() == (["bound without the Lease"], [])
    story.evidence.sendings.clear()
    assert story.found() == (["unknown sender"], [])


@pytest.mark.parametrize(
    ("inputs", "level"),
    [
        ([(30, 10, 100), (30, 30, 100)], 0.5),
        ([(10, 10, 100), (10, 90, 100)], 0.3),  # the hot node gives nothing back
        ([(0, 20, 100), (0, 30, 200)], 0.15),  # no work: the coolest node
        ([(50, 0, 100), (0, 70, 0)], 0.5),  # a relay
    ],
)
def test_the_checkers_closed_form(inputs, level):
    assert true_level([Inputs(*each) for each in inputs]) == pytest.approx(level)


@pytest.mark.parametrize(
    ("annotations", "breaches"),
    [
        ({"level": "0.5009"}, []),
        ({"level": "0.5011"}, ["level"]),
        ({"level": "nan"}, ["level"]),
        ({"node-budget": "41"}, ["level"]),
        ({"level": "0.9", "decided-by": "fallback"}, []),
    ],
)
def test_a_wrong_level_on_a_pod_is_a_breach_unless_it_is_flagged(annotations, breaches):
    story = Story()
    story.bind(story.write(peer("p")), "a", **annotations)
    assert story.found() == (breaches, [])


@pytest.mark.parametrize("accepted", [{"r": Accepted(0.502, 2)}, {"r": Accepted(0.5, 3)}, {}])
def test_a_round_that_was_wrong_or_never_held_is_a_breach(accepted):
    story = Story()
    story.place(peer("p"), "a")
    story.evidence.accepted = accepted
    assert story.found() == (["level"], [])


@pytest.mark.parametrize(("cpu", "breaches"), [("4", ["never bound"]), ("4001m", [])])
def test_a_pod_that_fits_must_not_wait_through_a_calm(cpu, breaches):
    story = Story()
    story.write(objects.pod("waiting", cpu))
    story.write(story.write(peer("withdrawn")), deleted=True)
    story.calm()
    assert story.found() == (breaches, [])


def test_a_leak_is_found_by_the_count_and_by_the_filler():
    counted, hidden = Story(), Story()
    counted.calm(reservations=1)
    hidden.write(mix.filler(1, objects.node("a", "4")))
    hidden.calm()
    assert counted.found() == hidden.found() == (["leak"], [])


@pytest.mark.parametrize(("heard", "found"), [(True, ([], [LOST_TO_CHANGE])), (False, (["hard rule"], []))])
def test_a_binding_may_be_overtaken_into_room_that_was_heard_to_be_free(heard, found):
    story = Story()
    leaver = story.place(objects.pod("leaver", "2"), "a")
    slow, quick = (story.write(objects.pod(name, "2")) for name in ("slow", "quick"))
    sent = story.version
    story.write(leaver, deleted=True)
    story.bind(quick, "a", told=story.version if heard else sent)
    story.write(objects.node("a", "4", unschedulable=True))
    story.bind(slow, "a", told=sent)
    assert story.found() == found


@pytest.mark.parametrize(("knew", "found"), [(False, ([], [LOST_TO_CHANGE])), (True, (["hard rule"], []))])
def test_an_overtaken_binding_may_count_on_company_that_it_had_not_heard_leave(knew, found):
    story = Story()
    anchor = story.place(peer("anchor", cpu="2"), "a")
    slow = story.write(peer("slow", "y", cpu="2", affinity=selecting("podAffinity")))
    quick = story.write(objects.pod("quick", "2"))
    sent = story.version
    story.write(anchor, deleted=True)
    story.bind(quick, "a")
    story.bind(slow, "a", told=story.version if knew else sent)
    assert story.found() == found


def test_a_binding_that_nothing_overtook_cannot_have_both_a_pods_company_and_its_room():
    story = Story()
    anchor = story.write(peer("anchor", cpu="3"))
    follower = story.write(peer("follower", "y", cpu="2", affinity=selecting("podAffinity")))
    sent = story.version
    story.write(story.bind(anchor, "a", told=sent), deleted=True)
    story.bind(follower, "a", told=sent)
    assert story.found() == (["hard rule"], [])
