import copy
import random
from datetime import UTC, date, datetime

import numpy as np
import pytest

from evenload import names
from evenload.load.work import Work
from evenload.placement import preferences, rules
from evenload.placement.errors import ObjectError
from evenload.placement.node import parse_node
from evenload.placement.pod import parse_pod
from tests.oracle.generate import apply, random_world
from tests.unit.placement.rules.builders import container, node, pod, spread, table


def sidecar(name, **requests):
    return container(name, **requests) | {"restartPolicy": "Always"}


def report(name, granted, running):
    return {"name": name, "allocatedResources": {"cpu": granted}, "resources": {"requests": {"cpu": running}}}


INFEASIBLE = {"conditions": [{"type": "PodResizePending", "status": "True", "reason": "Infeasible"}]}
TWO = [container("x", cpu="1"), container("y", cpu="2")]


@table(
    ("manifest", "millicores"),
    {
        "containers add up": (pod(containers=TWO), 3000),
        "a larger init container wins": (pod(cpu="1", initContainers=TWO), 2000),
        "a sidecar runs beside the containers": (pod(cpu="1", initContainers=[sidecar("s", cpu="2")]), 3000),
        "an init container runs beside earlier sidecars only": (
            pod(initContainers=[sidecar("s", cpu="1"), container("i", cpu="5"), sidecar("t", cpu="2")]),
            6000,
        ),
        "pod-level requests replace the sum": (pod(cpu="1", resources={"requests": {"cpu": "4"}}), 4000),
        "but only key by key": (pod(cpu="1", resources={"requests": {"memory": "1Gi"}}), 1000),
        "overhead comes last": (pod(resources={"requests": {"cpu": "4"}}, overhead={"cpu": "250m"}), 4250),
        "a shrinking pod keeps what it has": (
            pod(cpu="1", status={"containerStatuses": [report("c", "2", "3")]}),
            3000,
        ),
        "an infeasible resize is left out": (
            pod(cpu="9", status={"containerStatuses": [report("c", "2", "2")]} | INFEASIBLE),
            2000,
        ),
        "resizes are totalled before they are compared": (
            pod(containers=TWO, status={"containerStatuses": [report("x", "2", "2"), report("y", "1", "1")]}),
            3000,
        ),
        "ephemeral containers add nothing": (pod(cpu="1", ephemeralContainers=TWO), 1000),
        "an unquoted number": (pod(cpu=0.1), 100),
    },
)
def test_effective_request(manifest, millicores):
    assert parse_pod(manifest).shape.demand.request("cpu") == millicores


@table(
    ("spec", "cores"),
    {
        "limits add up": ({"containers": [container("x", {"cpu": "1"}), container("y", {"cpu": "500m"})]}, 1.5),
        "one unlimited container lifts the limit": (
            {"containers": [container("x", {"cpu": "1"}), container("y")]},
            None,
        ),
        "a pod-level limit caps": ({"resources": {"limits": {"cpu": "2"}}}, 2),
    },
)
def test_cpu_limit(spec, cores):
    assert parse_pod(pod(**spec)).work.limit_cores == cores


def annotated(name, value):
    return parse_pod(pod(metadata={"annotations": {name: value}}))


@pytest.mark.parametrize("value", ["30G", "3e10", "30000000000", 30000000000, 3e10])
def test_cycles_in_every_accepted_form(value):
    parsed = annotated(names.CPU_CYCLES, value)
    assert (parsed.work, parsed.warnings) == (Work(cycles=3e10), ())


def test_zero_cycles_and_cpu_seconds_are_valid():
    assert annotated(names.CPU_CYCLES, "0").work == Work(cycles=0)
    assert annotated(names.CPU_SECONDS, "1.5").work == Work(cpu_seconds=1.5)


@pytest.mark.parametrize("name", [names.CPU_CYCLES, names.CPU_SECONDS])
@pytest.mark.parametrize(
    "value", ["NaN", "-5G", "lots", "1e999999999", "", "\x1b[2J", "9" * 9999, float("inf"), True, [1]]
)
def test_a_bad_annotation_warns_and_is_ignored(name, value):
    parsed = annotated(name, value)
    (warning,) = parsed.warnings
    assert parsed.work == Work()
    assert name in warning
    assert "such as" in warning
    assert warning.isprintable()
    assert len(warning) < 300
    assert not isinstance(value, str) or repr(value[:20])[:-1] in warning


@table(
    ("annotation", "label", "hz", "warnings"),
    {
        "the annotation wins": ("2G", "3G", 2e9, 0),
        "a label serves": (None, "2500M", 2.5e9, 0),
        "a bad annotation leaves the label": ("fast", "3G", 3e9, 1),
        "zero is no clock rate": ("0", None, None, 1),
    },
)
def test_clock_override(annotation, label, hz, warnings):
    manifest = node("a", {names.CPU_HZ: label} if label else {})
    manifest["metadata"]["annotations"] = {names.CPU_HZ: annotation} if annotation else {}
    parsed = parse_node(manifest)
    assert (parsed.hz, len(parsed.warnings)) == (hz, warnings)


def test_a_heartbeat_does_not_change_a_node():
    beating = node("a", status={"conditions": [{"type": "Ready", "lastHeartbeatTime": "2026-01-01T00:00:00Z"}]})
    assert parse_node(beating) == parse_node(node("a")) != parse_node(node("a", unschedulable=True))


def test_life_cycle_fields():
    noon = datetime(2026, 1, 1, 12, tzinfo=UTC)
    metadata = {
        "uid": None,
        "creationTimestamp": noon,
        "ownerReferences": [{"kind": "Node", "name": "n"}, {"kind": "Job", "name": "j", "controller": True}],
    }
    status = {
        "conditions": [{"type": "PodScheduled", "status": "False", "reason": "Why", "message": "because"}],
        "containerStatuses": [{"state": {"running": {"startedAt": f"2026-01-01T12:00:0{s}Z"}}} for s in (5, 2)],
    }
    parsed = parse_pod(pod(metadata=metadata, status=status))
    assert (parsed.uid, parsed.owner, parsed.condition) == ("default/p", ("Job", "j"), ("Why", "because"))
    assert (parsed.created, parsed.started) == (noon.timestamp(), noon.timestamp() + 5)


def test_replicas_share_their_shape():
    first, second = (parse_pod(pod(name, labels={"app": "web"}, topologySpreadConstraints=spread())) for name in "pq")
    assert first.shape is second.shape
    assert first != second


@table(
    ("manifest", "message"),
    {
        "a bad quantity": (pod(cpu="1K"), "Pod default/p: spec.containers[0].resources.requests.cpu: '1K' is not a"),
        "a negative request": (pod(cpu="-1"), "requests.cpu: '-1' is negative"),
        "a mapping for a list": (pod(tolerations={"key": "x"}), "spec.tolerations: expected a list, found a mapping"),
        "text in a list of mappings": (pod(containers=["nginx"]), "spec.containers[0]: expected a mapping, found text"),
        "an unquoted true": (pod(nodeSelector={"gpu": True}), "spec.nodeSelector.gpu: expected text, found true or"),
        "a skew of zero": (pod(topologySpreadConstraints=spread(maxSkew=0)), "[0].maxSkew: must be from 1"),
        "a bad time": (pod(metadata={"creationTimestamp": "noon"}), "metadata.creationTimestamp: 'noon' is not a time"),
        "no name": (pod(""), "Pod default/(no name): metadata.name: is required"),
        "control characters": (
            pod("\x1b[2J", priority="high"),
            r"Pod default/\x1b[2J: spec.priority: expected a whole",
        ),
    },
)
def test_an_error_names_object_field_and_cause(manifest, message):
    with pytest.raises(ObjectError) as caught:
        parse_pod(manifest)
    assert message in str(caught.value)


JUNK = [
    None,
    True,
    -1,
    10**5000,
    float("nan"),
    "",
    "x",
    b"x",
    date(1, 1, 1),
    [],
    [None],
    [[]],
    ["x"],
    {},
    {1: 2},
    {"x": {}},
    {None: []},
    {1},
]


def places(value):
    children = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for key, child in children:
        yield value, key
        yield from places(child)


def test_junk_in_any_field_is_an_object_error_or_harmless():
    dice, world = random.Random(1), random_world(1, pods=60)
    cluster, refused, trials = world.cluster(), 0, 2500
    for _ in range(trials):
        obj = copy.deepcopy(dice.choice(world.objects))
        holder, key = dice.choice([place for place in places(obj) if place[1] != "kind"])
        holder[key] = dice.choice(JUNK)
        try:
            apply(obj, cluster)
        except ObjectError:
            refused += 1
            continue
        if obj["kind"] == "Pod":
            parsed = parse_pod(obj)
            preferences.preference(parsed, cluster, np.flatnonzero(rules.feasible(parsed, cluster)))
    assert trials / 4 < refused < trials
