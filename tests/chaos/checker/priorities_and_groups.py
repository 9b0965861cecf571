"""The promises of preemption and of groups. That a group is finished in the end is judged at the calms."""

import math
from collections import defaultdict
from collections.abc import Iterator

from tests.chaos.checker.evidence import Evidence, Finding, Json
from tests.chaos.checker.rules import broken_rules
from tests.chaos.checker.timeline import OUR_NAME, Life, Timeline, nomination

_GROUP = "pod-group.scheduling.sigs.k8s.io"


def judge_preemptions(timeline: Timeline, _: Evidence) -> Iterator[Finding]:
    nominees = [life for life in timeline.lives if life.ours and any(nomination(pod) for _, pod in life.edits)]
    for life in timeline.bound:
        higher = [other for other in nominees if _priority(other) > _priority(life)]
        marked = min((version for version, pod in life.edits if _is_our_victim(pod)), default=math.inf)
        nodes = {nomination(pod) for other in higher for version, pod in other.edits if version < marked}
        if marked < math.inf and not (life.ours and life.node in nodes):
            yield Finding("wrong victim", f"pod {life.name} is not ours, or no higher pod was nominated for its node")
        for other in higher if life.ours else ():
            if _takes_the_room(life, other, timeline):
                yield Finding("nomination", f"pod {life.name} took the room of {other.name} at version {life.bound}")


def judge_groups(timeline: Timeline, _: Evidence) -> Iterator[Finding]:
    groups = defaultdict(list)
    for life in timeline.lives:
        if name := life.pod["metadata"].get("labels", {}).get(f"{_GROUP}/name"):
            groups[name].append(life)
    for name, members in groups.items():
        first = min(life.bound for life in members)
        present = sum(life.created < first for life in members)
        if first < math.inf and present < int(members[0].pod["metadata"]["labels"][f"{_GROUP}/min-available"]):
            yield Finding("group", f"a pod of {name} was bound at version {first}, when it had {present} pods")


def _takes_the_room(life: Life, nominee: Life, timeline: Timeline) -> bool:
    if not (nominee.waits(life.bound) and nomination(pod := nominee.pod_at(life.bound)) == life.node):
        return False
    nodes = timeline.nodes(life.bound)
    with_it = broken_rules(pod, life.node, nodes, [life.resident(life.bound)])
    return with_it != broken_rules(pod, life.node, nodes, [])


def _priority(life: Life) -> int:
    return int(life.pod["spec"].get("priority", 0))


def _is_our_victim(pod: Json) -> bool:
    return any(
        each.get("reason") == "PreemptionByScheduler" and each.get("message", "").startswith(OUR_NAME)
        for each in pod.get("status", {}).get("conditions", ())
    )
