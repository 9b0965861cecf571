"""How much CPU a pod needs, and how much of that falls in the next horizon."""

from dataclasses import dataclass

DEFAULT_HZ = 2.5e9
FASTEST_HZ = 1e11  # a node that claims more counts as this
DEFAULT_CORES = 0.1
PRIORITY_RANGE = -(2**31), 2**31 - 1

# Beyond any machine and any job. One absurd number must not cost a round its precision, or be refused on the wire.
MAX_CORES = 1e4
MAX_CYCLES = 1e30
MAX_SECONDS = 1e10
MAX_MEMORY_BYTES = 2.0**60
_ENTRY_CAPS = {
    "cycles": MAX_CYCLES,
    "cores": MAX_CORES,
    "running_seconds": MAX_SECONDS,
    "idle_seconds": 3600.0,
    "assured_cores": MAX_CORES,
}


@dataclass(frozen=True, slots=True)
class Work:
    """What a pod's manifest says. With neither `cycles` nor `cpu_seconds` the pod is endless."""

    cycles: float | None = None
    cpu_seconds: float | None = None
    request_cores: float = 0.0
    limit_cores: float | None = None


@dataclass(frozen=True, slots=True)
class PodEntry:
    """One pod as a node's ledger is told of it. A later entry with the same uid replaces the earlier one.

    Its numbers come from what a pod's author can write, so each is brought into range here, whatever its path.
    """

    uid: str
    cycles: float | None  # the total, declared or estimated; None for an endless pod
    cores: float  # with cycles, the fastest it can use them; without, its assumed use until it is measured
    running_seconds: float | None = None  # since its containers last started; None until they do
    idle_seconds: float = 0.0  # for this long after it starts, a quiet pod is taken to be about to begin
    priority: int = 0
    guessed: bool = False  # its cycles and cores are too unsure to make another pod wait
    teaches: bool = False  # the operator wants its usage while it runs, too
    assured_cores: float | None = None  # the request of a pod that does not end: all that it gets on a full node
    teaches_memory: bool = False  # the operator wants to hear at once when its peak has risen

    def __post_init__(self) -> None:
        for name, most in _ENTRY_CAPS.items():
            value = getattr(self, name)
            if value is not None and not 0 <= value <= most:
                object.__setattr__(self, name, most if value > most else 0.0)
        if not PRIORITY_RANGE[0] <= self.priority <= PRIORITY_RANGE[1]:
            object.__setattr__(self, "priority", PRIORITY_RANGE[self.priority > 0])

    def demand(self, mean_hz: float, horizon: float, used_cycles: float = 0.0) -> float:
        """Cycles that the pod is expected to use in the next horizon, going by its declaration."""
        flat_out = self.cores * mean_hz * horizon
        return flat_out if self.cycles is None else min(max(self.cycles - used_cycles, 0.0), flat_out)


@dataclass(frozen=True, slots=True)
class Usage:
    """What a pod really used."""

    uid: str
    cycles: float
    cpu_seconds: float
    wall_seconds: float  # how long it ran
    cores: float | None = None  # its width while it worked, where that was measured
    idle_seconds: float = 0.0  # from its start until it began to work
    running: bool = False  # it has not ended, and these are its figures so far. Without `cores`, only its peak is news
    peak_bytes: float | None = None  # its largest working set, where that was measured


def entry_for(uid: str, work: Work, mean_hz: float, running_seconds: float | None = None) -> PodEntry:
    cycles = work.cycles
    if cycles is None and work.cpu_seconds is not None:
        cycles = work.cpu_seconds * mean_hz
    if cycles is None:
        return PodEntry(uid, None, work.request_cores or DEFAULT_CORES, running_seconds)
    cores = work.limit_cores or max(1.0, work.request_cores)
    return PodEntry(uid, cycles, cores, running_seconds)


def within_clock_range(hz: float) -> float:
    return min(max(hz, 1.0), FASTEST_HZ)
