"""Groups and victims as text and as JSON. Internal."""

from collections.abc import Iterator, Sequence
from typing import Any

from evenload.cli.company import GroupReport, Preemption, Victim
from evenload.cli.views.terminal import Terminal
from evenload.cli.views.wording import some
from evenload.placement.pod import Pod
from evenload.text import printable

_MOST_ROWS = 20


def group_as_json(group: GroupReport) -> dict[str, Any]:
    return {
        "namespace": group.key.namespace,
        "name": group.key.name,
        "source": group.key.kind or "labels",
        "size": group.size,
        "bound": group.bound,
        "succeeded": group.succeeded,
        "waiting": group.waiting,
    } | ({} if group.fits is None else {"fits": group.fits})


def victim_as_json(victim: Pod) -> dict[str, Any]:
    return {"namespace": victim.namespace, "name": victim.name, "node": victim.node_name, "priority": victim.priority}


def victims_as_json(victims: Sequence[Victim]) -> list[dict[str, Any]]:
    return [victim_as_json(pod) | {"for": {"namespace": by.namespace, "name": by.name}} for pod, by in victims]


def preemption_as_json(preemption: Preemption) -> dict[str, Any]:
    victims = [victim_as_json(victim.pod) for victim in preemption.victims]
    return {"needs": preemption.setting, "node": preemption.node, "victims": victims}


def tables(terminal: Terminal, groups: Sequence[GroupReport], victims: Sequence[Victim], *, wide: bool) -> list[str]:
    group_rows = [
        [printable(f"{each.key.namespace}/{each.key.name}"), str(each.size or "-")]
        + [str(number) for number in (each.bound, each.succeeded, each.waiting)]
        for each in groups
    ]
    victim_rows = [[_name(pod), printable(pod.node_name or ""), str(pod.priority), _name(by)] for pod, by in victims]
    lines = []
    for titles, rows, alignment in (
        (["GROUP", "NEEDS", "BOUND", "SUCCEEDED", "WAITING"], group_rows, "<>>>>"),
        (["PREEMPTED", "NODE", "PRIORITY", "FOR"], victim_rows, "<<><"),
    ):
        shown = rows if wide else rows[:_MOST_ROWS]
        lines += ["", *terminal.table(titles, shown, alignment)] if shown else []
        if rest := len(rows) - len(shown):
            lines.append(terminal.paint(f"... and {rest:,} more; -o wide shows all", "dim"))
    return lines


def facts(group: GroupReport | None, preemption: Preemption | None, most: int | None) -> Iterator[tuple[str, str, str]]:
    """Title, colour and text."""
    if group is not None:
        size = f"needs {group.size:,}" if group.size else "has no size"
        counts = f"{group.bound:,} bound, {group.succeeded:,} succeeded, {group.waiting:,} waiting"
        verdict = {None: "", True: " They fit together.", False: " They do not fit together."}[group.fits]
        yield "Group:", "yellow" if group.fits is False else "dim", f"{group.key} {size}: {counts}.{verdict}"
    if preemption is not None:
        victims = some([_name(victim.pod) for victim in preemption.victims], most)
        where = f" and go to {preemption.node}" if preemption.node else ""
        yield "Victims:", "yellow", f"With preemption.victims: {preemption.setting}, it would preempt {victims}{where}."


def _name(pod: Pod) -> str:
    return printable(f"{pod.namespace}/{pod.name}")
