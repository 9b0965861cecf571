"""One pod's line in its node's ledger: what was declared, what was measured, and which of the two to believe."""

from evenload.load.recent_use import RecentUse
from evenload.load.work import PodEntry, Usage

WARM_UP_SECONDS = 2.0  # the runtime's set-up is charged to the pod, and says nothing of its pace
ENDLESS_TRUST_SECONDS = 3.0  # a request is a poor guess, so measurement replaces it quickly
DECLARED_TRUST_SECONDS = 20.0  # a pod that declares work may well fetch its input first
OVERRUN_SECONDS = 2.0  # a true declaration is overshot a little, by start-up and exit
RESTART_SECONDS = 2.0  # Kubernetes gives start times in whole seconds
IDLE_SHARE = 0.05  # a pod this far below its pace is resting, not starved


class PodAccount:
    """Exists while the operator lists the pod (`entry`) or its cgroup is in sight (`counter`)."""

    __slots__ = (
        "_earlier_runs",
        "_first_seen_at",
        "_latest_cores",
        "_recent",
        "_seen_at",
        "_settled_at",
        "_used",
        "closed",
        "counter",
        "entry",
        "started",
    )

    def __init__(self) -> None:
        self.entry: PodEntry | None = None
        self.started: float | None = None
        self.closed = False
        self.counter: float | None = None  # the cgroup's CPU seconds
        self._first_seen_at = 0.0
        self._seen_at: float | None = None
        self._earlier_runs = 0.0  # the part of `counter` from before the last restart
        self._used = 0.0  # CPU seconds of this run
        self._recent = RecentUse()
        self._latest_cores = 0.0
        self._settled_at = float("-inf")

    @property
    def runs_unseen(self) -> bool:
        """Running with no cgroup to show for it, so its use is somewhere in the node's total."""
        return self.started is not None and self._seen_at is None

    def declare(self, entry: PodEntry, now: float) -> None:
        self.entry, self.closed = entry, False
        if entry.running_seconds is None:
            return  # a container that has stopped may be done or may come back: wait and see
        started = now - entry.running_seconds
        if self.started is not None:
            if started <= self.started + RESTART_SECONDS:
                return
            self._earlier_runs = self.counter or 0.0
            self._used = self._latest_cores = 0.0
        self.started = started
        self._settled_at = started + WARM_UP_SECONDS
        self._recent.keep_last(now - self._settled_at)
        if self._seen_at is None:
            self._used = entry.running_seconds * entry.cores

    def close(self, uid: str, now: float, hz: float) -> Usage | None:
        """The pod has ended. Should its cgroup burn on, that is measured afresh."""
        usage = None
        if self._seen_at is not None and not self.closed:
            began = self._first_seen_at if self.started is None else self.started
            usage = Usage(uid, self._used * hz, self._used, max(self._seen_at - began, 0.0))
        self.entry = self.started = None
        self.closed = True
        self._recent.clear()
        self._settled_at = now + WARM_UP_SECONDS
        return usage

    def measure(self, counter: float, now: float, seconds: float, saturated: bool) -> float:
        """Take the cgroup's counter. Returns the CPU seconds used in the last `seconds`, which is 0 for a baseline."""
        if self.counter is None or counter < self.counter:
            self.counter = self._earlier_runs = 0.0
        used = counter - self.counter
        self.counter = counter
        self._used = counter - self._earlier_runs
        if self._seen_at is None:
            self._first_seen_at = now - seconds
        self._seen_at = now
        if seconds and now > self._settled_at:
            cores = self._latest_cores = used / seconds
            if saturated:  # it got what was left, which is not what it wants
                pace = self._pace(now)
                cores = pace if IDLE_SHARE * pace < cores < pace else cores
            self._recent.add(seconds, cores)
        return used

    def credit(self, cores: float, seconds: float) -> None:
        """Use that is inferred, for a pod that runs unseen."""
        self._used += cores * seconds
        self._latest_cores = cores

    def has_work_left(self, hz: float) -> bool:
        """Whether it has a declaration, and has not outrun it."""
        if self.entry is None or self.entry.cycles is None:
            return False
        pace = self._recent.cores if self._recent.seconds else self.entry.cores
        return self._used <= self.entry.cycles / hz + OVERRUN_SECONDS * pace

    def demand(self, now: float, hz: float, horizon: float) -> float:
        """CPU seconds that it is charged for the next horizon."""
        if self._seen_at is not None and self.counter is None:
            return 0.0  # the kubelet has removed its cgroup; the operator's word will follow
        if self.entry is None or self.entry.cycles is None:
            return self._pace(now) * horizon
        if self.has_work_left(hz):
            left = max(self.entry.cycles / hz - self._used, 0.0)
            # Never less than it uses now: new pods would start on top of it, and its end is only a declaration.
            return min(max(left, self._latest_cores * horizon), self._pace(now) * horizon)
        return (self._recent.cores if self._recent.seconds else self.entry.cores) * horizon

    def _pace(self, now: float) -> float:
        """Cores: more than was assumed is believed at once, since the next pod may be about to land on top of it."""
        measured = self._recent.cores
        if self.entry is None:
            return measured
        assumed = self.entry.cores
        if self.started is None or not self._recent.seconds or measured > assumed:
            return max(assumed, measured)
        patience = ENDLESS_TRUST_SECONDS if self.entry.cycles is None else DECLARED_TRUST_SECONDS
        trust = (now - self._settled_at) / patience
        return measured if trust >= 1.0 else assumed + trust * (measured - assumed)
