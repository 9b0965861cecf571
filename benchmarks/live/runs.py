"""What several runs of one case come to."""

from collections.abc import Sequence
from statistics import median
from typing import Any

from benchmarks.live.turn import EVENLOAD, KUBE_SCHEDULER

Turns = list[dict[str, Any]]


def figures(turns: Turns, scheduler: str, key: str) -> list[float]:
    """One for each run, in order."""
    return [turn[key] for turn in turns if turn["scheduler"] == scheduler]


def ratios(turns: Turns, key: str) -> list[float]:
    """evenload's figure over kube-scheduler's in the same run, where both had the same pods."""
    pairs = zip(figures(turns, EVENLOAD, key), figures(turns, KUBE_SCHEDULER, key), strict=True)
    return [ours / theirs for ours, theirs in pairs]


def with_range(values: Sequence[float], digits: int) -> str:
    """The median, and the range if there is one."""
    middle, least, most = (f"{value:.{digits}f}" for value in (median(values), min(values), max(values)))
    return middle if least == most else f"{middle} ({least} to {most})"


def excess(turns: Turns) -> str:
    each = (f"{name} {with_range(figures(turns, name, 'excessPoints'), 1)}" for name in (KUBE_SCHEDULER, EVENLOAD))
    return f"points above the best level: {', '.join(each)}"
