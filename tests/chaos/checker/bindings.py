"""The promise that no binding of ours breaks a hard rule, given what the API server had told us.

Each binding is judged against the cluster as it truly was just before. One that fails is a race, and not a breach,
only if it passes against what its sender had been told plus every earlier binding of ours, told or not.
"""

from collections.abc import Iterator

from tests.chaos.checker.evidence import Evidence, Finding, Sending
from tests.chaos.checker.rules import broken_rules
from tests.chaos.checker.timeline import Life, Timeline

LOST_TO_RIVAL = "ours, against an unheard binding of the other scheduler"
LOST_TO_CHANGE = "ours, against an unheard change to a node or end of a pod"
RIVAL_LOST = "the other scheduler's"
RACES = (LOST_TO_RIVAL, LOST_TO_CHANGE, RIVAL_LOST)


def judge_bindings(timeline: Timeline, evidence: Evidence) -> Iterator[Finding]:
    """Breaches, and races, whose kinds are in `RACES`."""
    for life in timeline.bound:
        if life.bound == life.created:  # no scheduler chose its node
            continue
        before = life.bound - 1
        broken = broken_rules(life.pod, life.node, timeline.nodes(before), timeline.residents(before))
        what = f"pod {life.name} to {life.node} at version {life.bound}"
        verdict = f"{what} breaks: {', '.join(broken)}"
        if not life.ours:
            if broken:
                yield Finding(RIVAL_LOST, verdict)
            continue
        sending = _sending(life, evidence)
        if sending is None:
            yield Finding("unknown sender", f"no operator says that it sent {what}")
            continue
        if (holder := timeline.lease_holder(before)) != sending.operator:
            yield Finding("bound without the Lease", f"{sending.operator} sent {what}; the holder was {holder!r}")
        if broken:
            told = f"told of pods up to {sending.pods_version} and of nodes up to {sending.nodes_version}"
            yield Finding(_excuse(life, sending, timeline, evidence) or "hard rule", f"{verdict}; {told}")


def _sending(life: Life, evidence: Evidence) -> Sending | None:
    return evidence.sendings.get((life.annotation("round"), life.pod["metadata"]["uid"], life.node))


def _excuse(life: Life, sending: Sending, timeline: Timeline, evidence: Evidence) -> str | None:
    # Whatever it says, an operator that knows of a pod has been told of all that came before it.
    told, before = max(sending.pods_version, life.created), life.bound - 1
    known = [other for other in timeline.present(told, before) if other.bound <= told or other.ours]
    # A pod that we bound, and that ended, all unheard, may have been looked up and found gone.
    not_looked_up = [other for other in known if other.bound <= told or other.ended > before]
    # A later binding of ours may have overtaken this one, into room that its sender had by then heard was free.
    heard = max((sent.pods_version for other in known if (sent := _sending(other, evidence))), default=told)
    overtaken = [other for other in known if other.ended > heard]
    nodes = timeline.nodes(sending.nodes_version)
    as_told, if_looked_up, if_overtaken = (
        set(broken_rules(life.pod, life.node, nodes, [other.resident(told) for other in view]))
        for view in (known, not_looked_up, overtaken)
    )
    # Overtaking is judged rule by rule: a pod that was its company when it was sent may since have given up its room.
    if if_looked_up and as_told & if_overtaken:
        return None
    without_rivals = [other.resident(before) for other in known if other.ended > before]
    changed = broken_rules(life.pod, life.node, timeline.nodes(before), without_rivals)
    return LOST_TO_CHANGE if changed else LOST_TO_RIVAL
