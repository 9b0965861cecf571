"""The promises of rebalancing: which pods are evicted, how many at once, and how fast. Nobody else evicts in a run."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

from tests.chaos.checker.evidence import Evidence, Finding, Json
from tests.chaos.checker.timeline import Life, Timeline

_BURST = 5
_LATE_SECONDS = 10  # an eviction is counted before it is sent, and a paused leader or a slow server can hold it up
_CRITICAL_PRIORITY = 2_000_000_000
_PROTECTING = {
    "evenload.io/evict": "false",
    "cluster-autoscaler.kubernetes.io/safe-to-evict": "false",
    "karpenter.sh/do-not-disrupt": "true",
}


class Eviction(NamedTuple):
    version: int
    seconds: float  # by the API server's clock
    life: Life


def evictions(timeline: Timeline) -> list[Eviction]:
    found = []
    for life in timeline.bound:
        for version, pod in life.edits:
            if mark := _condition(pod, reason="EvictionByEvictionAPI"):
                found.append(Eviction(version, datetime.fromisoformat(mark["lastTransitionTime"]).timestamp(), life))
                break
    return sorted(found, key=lambda eviction: eviction.version)


def judge_evictions(timeline: Timeline, evidence: Evidence) -> Iterator[Finding]:
    made, by_owner = evictions(timeline), defaultdict[str | None, list[Life]](list)
    for life in timeline.lives:
        by_owner[_owner(life).get("uid")].append(life)
    under_way: list[tuple[Life, float]] = []  # with the version at which its move was over
    for number, (version, seconds, life) in enumerate(made):
        what, fellows = f"pod {life.name} was evicted at version {version}", by_owner[_owner(life).get("uid")]
        if objection := _objection(life, version, fellows):
            yield Finding("protected pod", f"{what}, though it {objection}")
            continue
        for other, over in under_way:
            if version < over and (other.node == life.node or other in fellows):
                yield Finding("two moves at once", f"{what}, before the replacement of {other.name} was Ready")
        under_way.append((life, _replaced_at(version, fellows)))
        for count, earlier in enumerate(reversed(made[: number + 1]), 1):
            span = seconds - earlier.seconds
            if count > _BURST + (span + _LATE_SECONDS) * evidence.evictions_an_hour / 3600:
                yield Finding("cap", f"{what}, which made {count} in {span:.0f} s")
                break


def judge_budgets(timeline: Timeline, _: Evidence) -> Iterator[Finding]:
    """However a pod was made to leave, since a plain deletion would get past the API server."""
    for life in timeline.bound:
        if (left := min(life.terminating, life.ended)) == math.inf:
            continue
        for name, budget in timeline.budgets(left).items():
            selector, least = budget["spec"]["selector"]["matchLabels"].items(), budget["spec"]["minAvailable"]
            if selector <= _labels(life).items() and _ready([life], left - 1):
                covered = [other for other in timeline.bound if selector <= _labels(other).items()]
                if _ready(covered, left) < least:
                    yield Finding("budget", f"pod {life.name} left at version {left}, and {name} wants {least} Ready")


def _objection(life: Life, version: int, fellows: Sequence[Life]) -> str | None:
    metadata, spec = life.pod["metadata"], life.pod["spec"]
    objections = {
        "is another scheduler's": not life.ours,
        "is no ReplicaSet's": _owner(life).get("kind") != "ReplicaSet",
        "has a protecting annotation": bool(_PROTECTING.items() & metadata.get("annotations", {}).items()),
        "is in a group": any("pod-group" in key for key in _labels(life)),
        "is critical": spec.get("priority", 0) >= _CRITICAL_PRIORITY,
        "has local data": any({"emptyDir", "hostPath"} & volume.keys() for volume in spec.get("volumes", ())),
    }
    if objection := next((text for text, holds in objections.items() if holds), None):
        return objection
    # Fellows that the run itself has just removed may still have been Ready by what the leader knew.
    most = max(_ready(fellows, each) for each in _versions(fellows) if each < version)
    return "is a sole replica" if most < 2 else None


def _replaced_at(evicted: int, fellows: Sequence[Life]) -> float:
    """When the owner has a Ready pod that it did not have at the eviction, or has no pod left."""
    newcomers = [life for life in fellows if life.created > evicted]
    first = next((version for version in _versions(newcomers) if _ready(newcomers, version)), math.inf)
    return min(first, max(life.ended for life in fellows))


def _versions(lives: Sequence[Life]) -> list[int]:
    return sorted(version for life in lives for version, _ in life.edits)


def _ready(lives: Sequence[Life], version: float) -> int:
    present = (life for life in lives if life.created <= version < min(life.terminating, life.ended))
    return sum(bool(_condition(life.pod_at(version), type="Ready", status="True")) for life in present)


def _condition(pod: Json, **fields: str) -> Json | None:
    return next((each for each in pod.get("status", {}).get("conditions", ()) if fields.items() <= each.items()), None)


def _labels(life: Life) -> Json:
    return life.pod["metadata"].get("labels") or {}


def _owner(life: Life) -> Json:
    """As it last was, since a ReplicaSet adopts pods."""
    return next(iter(life.edits[-1][1]["metadata"].get("ownerReferences", ())), {})
