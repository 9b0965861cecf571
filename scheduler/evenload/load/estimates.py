"""The last runs of each workload, and what they say of its next pod. Bounded, and by namespace. Internal."""

import itertools
import re
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from evenload.load.work import Usage

Kin = tuple[str, ...]  # the names of the workloads that a pod belongs to, closest first

MAX_WORKLOADS = 2000
MAX_RUNS = 8  # of each sort. Raising it steadies an estimate, and follows a change later
_SPREAD_OF_ONE_RUN = 0.5  # what is supposed where there is no second run to differ from
_NEGLIGIBLE_CORES = 0.05  # runs that differ by less than this agree
_FIRM_TRUST = 0.7
# A CronJob names each Job after itself and the minute of its run.
_CRON_SUFFIX = re.compile(r"-\d{8}$")


class Run(NamedTuple):
    pod: int  # a checksum of its uid, so that no run counts twice
    created: float
    cycles: float | None  # None unless it ran to its end
    cores: float
    idle_seconds: float

    @classmethod
    def of(cls, usage: Usage, created: float, *, ends: bool) -> "Run":
        complete = ends and not usage.running
        mean_cores = usage.cpu_seconds / max(usage.wall_seconds, 1.0)
        cores = usage.cores if usage.cores is not None and (ends or usage.running) else mean_cores
        return cls(_checksum(usage.uid), created, usage.cycles if complete else None, cores, usage.idle_seconds)


@dataclass(frozen=True, slots=True)
class Estimate:
    workload: str
    runs: int
    cycles: float | None  # the mean of the complete runs
    cores: float
    idle_seconds: float
    agreement: float  # of the runs' cores, from 0 to 1

    @property
    def trust(self) -> float:
        """The agreement, less what a few runs cannot show."""
        return 1 / (1 / self.agreement + (_SPREAD_OF_ONE_RUN / self.runs) ** 2)

    @property
    def firm(self) -> bool:
        """Whether a pod may be made to wait on its word. One run never suffices, for it may be a fluke or forged."""
        return self.runs > 1 and self.trust >= _FIRM_TRUST


class Estimates:
    def __init__(self) -> None:
        self.revision = 0  # rises with every change
        self._runs: dict[tuple[str, str], list[Run]] = {}  # by namespace and workload, least recently taught first
        self._workloads: dict[str, dict[str, None]] = {}  # by namespace, in the same order

    def __iter__(self) -> Iterator[tuple[str, str, Sequence[Run]]]:
        """The namespace, the workload and its runs, most recently taught first."""
        return ((*key, runs) for key, runs in reversed(self._runs.items()))

    def record(self, namespace: str, kin: Kin, run: Run, *, overwrite: bool = True) -> None:
        """A pod has one run: its last record, or without `overwrite` its first complete one."""
        for workload in kin:
            runs = self._runs.get((namespace, workload), [])
            old = next((each for each in runs if each.pod == run.pod), None)
            if old is not None and not overwrite and (old.cycles is not None or run.cycles is None):
                continue
            by_age = sorted([*(each for each in runs if each is not old), run], key=lambda each: each.created)
            # Kept apart, or a burst of pods that still run would push out all that is known of the work.
            complete = [each for each in by_age if each.cycles is not None][-MAX_RUNS:]
            kept = complete + [each for each in by_age if each.cycles is None][-MAX_RUNS:]
            if kept != runs:
                self._put(namespace, workload, kept)
        while len(self._runs) > MAX_WORKLOADS:
            self._evict()

    def forget(self, namespace: str, kin: Kin, uid: str) -> None:
        for workload in kin:
            runs = self._runs.get((namespace, workload), [])
            if (kept := [run for run in runs if run.pod != _checksum(uid)]) != runs:
                self._put(namespace, workload, kept)

    def find(self, namespace: str, kin: Kin) -> Estimate | None:
        """That of the closest workload with more than one run, or else with any."""
        known = [(workload, runs) for workload in kin if (runs := self._runs.get((namespace, workload)))]
        return _summary(*min(known, key=lambda each: len(each[1]) == 1)) if known else None

    def _put(self, namespace: str, workload: str, runs: list[Run]) -> None:
        self.revision += 1
        workloads = self._workloads.setdefault(namespace, {})
        workloads.pop(workload, None)
        self._runs.pop((namespace, workload), None)
        if runs:
            self._runs[namespace, workload], workloads[workload] = runs, None
        elif not workloads:
            del self._workloads[namespace]

    def _evict(self) -> None:
        """From the namespace with the most, so that none can push out another's. What ran only once goes first."""
        namespace, workloads = max(self._workloads.items(), key=lambda each: len(each[1]))
        older = itertools.islice(workloads, len(workloads) // 2)
        once = (workload for workload in older if len(self._runs[namespace, workload]) == 1)
        self._put(namespace, next(once, next(iter(workloads))), [])


def kin_of_owner(owner: tuple[str, str]) -> Kin:
    kind, name = owner
    if kind == "Job" and _CRON_SUFFIX.search(name):
        return (f"CronJob {_CRON_SUFFIX.sub('', name)}",)
    return (f"{kind[:63]} {name[:253]}",)


def _summary(workload: str, runs: Sequence[Run]) -> Estimate:
    count = len(runs)
    cores = sum(run.cores for run in runs) / count
    variance = sum((run.cores - cores) ** 2 for run in runs) / count
    doubt = variance / max(cores, _NEGLIGIBLE_CORES) ** 2
    work = [run.cycles for run in runs if run.cycles is not None]
    idle_seconds = sum(run.idle_seconds for run in runs) / count
    return Estimate(workload, count, sum(work) / len(work) if work else None, cores, idle_seconds, 1 / (1 + doubt))


def _checksum(uid: str) -> int:
    return zlib.crc32(uid.encode(errors="replace"))
