"""An explanation as text and as JSON."""

from collections import defaultdict
from typing import Any

from evenload import names
from evenload.cli.explanation import Explanation
from evenload.cli.views.terminal import Terminal
from evenload.cli.views.wording import count, cycles, some
from evenload.text import printable

_MOST_NODES = 6


def explanation_as_json(explanation: Explanation) -> dict[str, Any]:
    pod = explanation.pod
    reason, message = explanation.blocked or (None, None)
    optional = {
        "node": pod.node_name,
        "reason": reason,
        "message": message,
        "condition": pod.condition and {"reason": pod.condition[0], "message": pod.condition[1]},
        "round": explanation.round,
        "decidedBy": explanation.decided_by,
        "level": explanation.level,
        "budget": explanation.budget,
        "declaredCycles": pod.work.cycles,
        "declaredCpuSeconds": pod.work.cpu_seconds,
        "usedCycles": explanation.used_cycles,
        "usedCpuSeconds": explanation.used_cpu_seconds,
        "warnings": list(pod.warnings) or None,
    }
    return {
        "namespace": pod.namespace,
        "name": pod.name,
        "schedulerName": pod.scheduler_name,
        **{key: value for key, value in optional.items() if value is not None},
        "nodes": [{"name": name, "fits": not why, "reasons": why} for name, why in explanation.reasons.items()],
    }


def explanation_as_text(terminal: Terminal, explanation: Explanation, *, wide: bool) -> list[str]:
    pod = explanation.pod
    state = f"{'ended' if pod.ended else 'is'} on {pod.node_name}" if pod.node_name else "has no node"
    lines = [f"{terminal.paint(printable(f'{pod.namespace}/{pod.name}'), 'bold')} {printable(state)}"]
    facts = [*_placement(explanation), *_work(explanation), *(("Warning", warning) for warning in pod.warnings)]
    lines += [f"  {title + ':':<11}{printable(text)}" for title, text in facts]
    if pod.ended and not wide:
        return lines
    by_reasons = defaultdict(list)
    for name, reasons in explanation.reasons.items():
        by_reasons["; ".join(reasons)].append(printable(name))
    most, total = None if wide else _MOST_NODES, count(len(explanation.reasons), "node")
    if fitting := by_reasons.pop("", None):
        lines.append(f"  {terminal.paint('Fits:', 'green')}      {len(fitting):,} of {total}: {some(fitting, most)}")
    else:
        lines.append(f"  {terminal.paint('Fits:', 'red')}      none of {total}")
    for why, nodes in sorted(by_reasons.items(), key=lambda entry: -len(entry[1])):
        lines.append(f"  {terminal.paint('Not on:', 'yellow')}    {some(nodes, most)}: {printable(why)}")
    return lines


def _placement(explanation: Explanation) -> list[tuple[str, str]]:
    pod = explanation.pod
    facts = [("Scheduler", pod.scheduler_name)]
    if not pod.node_name:
        return facts + ([("Reported", ": ".join(pod.condition))] if pod.condition else [])
    if explanation.round is not None:
        facts.append(("Round", f"{explanation.round}, decided by {explanation.decided_by or 'unknown'}"))
    if explanation.level is not None:
        facts.append(("Level", f"{explanation.level:.1%}"))
    if explanation.budget is not None:
        facts.append(("Budget", f"{cycles(explanation.budget)} cycles for its node in that round"))
    return facts


def _work(explanation: Explanation) -> list[tuple[str, str]]:
    work, used_cycles, used_seconds = explanation.pod.work, explanation.used_cycles, explanation.used_cpu_seconds
    facts = []
    if work.cycles is not None:
        facts.append(("Declared", f"{cycles(work.cycles)} cycles"))
    elif work.cpu_seconds is not None:
        facts.append(("Declared", f"{work.cpu_seconds:g} CPU seconds"))
    if used_cycles is not None:
        text = f"{cycles(used_cycles)} cycles" + ("" if used_seconds is None else f" in {used_seconds:g} CPU seconds")
        declared, used = (work.cpu_seconds, used_seconds) if work.cycles is None else (work.cycles, used_cycles)
        if declared and used is not None:
            text += f", {used / declared:.0%} of what it declared"
        facts += [("Used", text), ("Next time", f'annotate it with {names.CPU_CYCLES}: "{cycles(used_cycles)}"')]
    return facts
