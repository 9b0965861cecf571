"""How much CPU a pod needs, and how much of that falls in the next horizon."""

from dataclasses import dataclass

DEFAULT_HZ = 2.5e9
DEFAULT_CORES = 0.1

# Beyond any machine and any job. One absurd declaration must not cost a round its precision.
_MAX_CORES = 1e4
_MAX_CYCLES = 1e30


@dataclass(frozen=True, slots=True)
class Work:
    """What a pod's manifest says. With neither `cycles` nor `cpu_seconds` the pod is endless."""

    cycles: float | None = None
    cpu_seconds: float | None = None
    request_cores: float = 0.0
    limit_cores: float | None = None


@dataclass(frozen=True, slots=True)
class PodEntry:
    """One pod as a node's ledger is told of it. A later entry with the same uid replaces the earlier one."""

    uid: str
    cycles: float | None  # the total, declared or estimated; None for an endless pod
    cores: float  # with cycles, the fastest it can use them; without, its assumed use until it is measured
    running_seconds: float | None = None  # since its containers last started; None until they do

    def demand(self, mean_hz: float, horizon: float, used_cycles: float = 0.0) -> float:
        """Cycles that the pod is expected to use in the next horizon, going by its declaration."""
        flat_out = self.cores * mean_hz * horizon
        return flat_out if self.cycles is None else min(max(self.cycles - used_cycles, 0.0), flat_out)


@dataclass(frozen=True, slots=True)
class Usage:
    """What a pod that has ended really used."""

    uid: str
    cycles: float
    cpu_seconds: float
    wall_seconds: float  # how long it ran


def entry_for(uid: str, work: Work, mean_hz: float, running_seconds: float | None = None) -> PodEntry:
    cycles = work.cycles
    if cycles is None and work.cpu_seconds is not None:
        cycles = work.cpu_seconds * mean_hz
    if cycles is None:
        return PodEntry(uid, None, min(work.request_cores or DEFAULT_CORES, _MAX_CORES), running_seconds)
    cores = work.limit_cores or max(1.0, work.request_cores)
    return PodEntry(uid, min(cycles, _MAX_CYCLES), min(cores, _MAX_CORES), running_seconds)
