"""What finished pods used, as the estimate for later pods of the same workload that declare nothing."""

import re
from dataclasses import dataclass

from evenload.load.work import PodEntry, Usage

Owner = tuple[str, str]  # kind and name

_MAX_WORKLOADS = 2000
_NEWEST_WEIGHT = 0.3
# A CronJob names each Job after itself and the minute of its run.
_CRON_SUFFIX = re.compile(r"-\d{8}$")


@dataclass(frozen=True, slots=True)
class _Estimate:
    cycles: float
    cores: float


class History:
    def __init__(self) -> None:
        self._estimates: dict[tuple[str, str, str], _Estimate] = {}  # least recently recorded first

    def record(self, namespace: str, owner: Owner, usage: Usage) -> None:
        key = _workload(namespace, owner)
        cycles, cores = usage.cycles, usage.cpu_seconds / max(usage.wall_seconds, 1.0)
        if old := self._estimates.pop(key, None):
            cycles = old.cycles + _NEWEST_WEIGHT * (cycles - old.cycles)
            cores = old.cores + _NEWEST_WEIGHT * (cores - old.cores)
        self._estimates[key] = _Estimate(cycles, cores)
        if len(self._estimates) > _MAX_WORKLOADS:
            del self._estimates[next(iter(self._estimates))]

    def estimate(self, uid: str, namespace: str, owner: Owner) -> PodEntry | None:
        """A Job's pod gets a total and a pace. Any other runs until it is stopped, so it gets only the pace."""
        known = self._estimates.get(_workload(namespace, owner))
        if known is None:
            return None
        return PodEntry(uid, known.cycles if runs_to_completion(owner) else None, known.cores)


def runs_to_completion(owner: Owner) -> bool:
    return owner[0] == "Job"


def _workload(namespace: str, owner: Owner) -> tuple[str, str, str]:
    kind, name = owner
    if kind == "Job" and _CRON_SUFFIX.search(name):
        return namespace, "CronJob", _CRON_SUFFIX.sub("", name)
    return namespace, kind, name
