"""The promises that every pod that fits is bound in the end, and that no reservation leaks.

At each calm, every node is sent a filler: a pod that asks for all of its CPU, memory and contested ports. The least
leak keeps the filler out, whatever the operator's own count says.
"""

from collections.abc import Iterator

from tests.chaos.checker.evidence import Evidence, Finding
from tests.chaos.checker.rules import broken_rules
from tests.chaos.checker.timeline import Timeline

FILLER = "filler-"


def judge_calms(timeline: Timeline, evidence: Evidence) -> Iterator[Finding]:
    for version, reservations in evidence.calms:
        if reservations:
            yield Finding("leak", f"the leader counts {reservations} reservations at version {version}")
        nodes, residents = timeline.nodes(version), timeline.residents(version)
        for life in timeline.lives:
            if not (life.ours and life.waits(version)):
                continue
            if room := [node for node in nodes if not broken_rules(life.pod_at(version), node, nodes, residents)]:
                kind = "leak" if life.name.startswith(FILLER) else "never bound"
                yield Finding(kind, f"pod {life.name} still waits at version {version}, though it fits {room[0]}")
