"""A node's load u: what its pods will use in the next horizon, plus the use that none of them explains.

Every CPU second is put down either to one pod or to the background, so nothing counts twice and a pod takes its load
with it when it ends. Without pod cgroups the split is inferred from the declarations.
docs/design/load-model.md has the rules.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping

from evenload.load.meter import BACKGROUND_PRIORITY, Reading, Terms
from evenload.load.pod_account import PodAccount
from evenload.load.recent_use import RecentUse
from evenload.load.work import DEFAULT_HZ, PodEntry, Usage

FRESH_SECONDS = 5.0  # an older measurement is no measurement
SHORTEST_INTERVAL_SECONDS = 0.05  # /proc/stat counts in steps of 10 ms
SATURATED = 0.95  # of allocatable: from here on, use understates demand

# The kubelet and the runtime work hard for a moment whenever a pod starts or ends. That will not last a horizon, so
# for CHURN_SECONDS afterwards only CHURN_SHARE of a rise counts, as far as the rise is within CHURN_CORES.
CHURN_SECONDS = 5.0
CHURN_SHARE = 0.15
CHURN_CORES = 2.0
BASELINE_SECONDS = 3.0  # with less history than this, a rise cannot be told from noise

MAX_REMEMBERED_PODS = 1024


class NodeLedger:
    """A `Meter` that is fed the kernel's counters through `observe`."""

    def __init__(self, clock: Callable[[], float], hz: float | None, hz_source: str, load_source: str) -> None:
        self._clock = clock
        self.hz, self.hz_source, self.load_source = hz, hz_source, load_source  # as probed
        self._hz_in_force = hz or DEFAULT_HZ  # this and `_cores` follow the last terms
        self._cores = float("inf")
        self._accounts: dict[str, PodAccount] = {}
        self._unclaimed: dict[str, PodAccount] = {}  # came and went before the operator spoke of them
        self._usage: deque[Usage] = deque(maxlen=MAX_REMEMBERED_PODS)
        self._last: tuple[float, float] | None = None  # (time, the node's counter)
        self._used_cores = self._outside_pod_cgroups = 0.0
        self._measured_at = self._churn_until = float("-inf")
        # Negative when pods that run unseen use less than was assumed of them.
        self._background = RecentUse()
        self._background_cores = 0.0
        self.memory_bytes: float | None = None
        self._measures_pod_memory = False
        self.pinned_cores: Mapping[str, float] = {}  # by uid: cores that no other pod can use, however idle they are

    @property
    def used_cores(self) -> float | None:
        """Over the last interval; None when that is not fresh."""
        return self._used_cores if self._clock() - self._measured_at <= FRESH_SECONDS else None

    def track(self, added: Iterable[PodEntry], removed: Iterable[str], *, replace: bool) -> None:
        now = self._clock()
        entries = {entry.uid: entry for entry in added}
        for entry in entries.values():
            self._declare(entry, now)
        gone = list(removed)
        if replace:
            gone += [uid for uid, account in self._accounts.items() if account.entry and uid not in entries]
        if assumed := [cores for uid in gone if (cores := self._close(uid, now)) is not None]:
            # The window holds the error in what was assumed of them. The last interval is from after their end, unless
            # the news was very quick, so it serves until the next sample starts a new window.
            latest = self._outside_pod_cgroups - self._credit_unseen(self._outside_pod_cgroups, 0.0)
            self._background_cores = min(latest, self._background_cores + sum(assumed))
            self._background.clear()

    def observe(
        self,
        node_cpu_seconds: float,
        pod_cpu_seconds: Mapping[str, float],
        pod_memory_bytes: Mapping[str, float] | None = None,
        pod_peak_bytes: Mapping[str, float] | None = None,
    ) -> None:
        """Take the running totals of the node and of each pod cgroup in sight, by uid.

        Where pods' memory is measured, also their working sets, and any higher peaks since the last sample. A pod that
        is left out of those keeps its figures.
        """
        self._measures_pod_memory = pod_memory_bytes is not None
        for uid, memory_bytes in (pod_memory_bytes or {}).items():
            if uid not in self._accounts:
                self._accounts[uid] = PodAccount()
            self._accounts[uid].measure_memory(memory_bytes, pod_peak_bytes.get(uid, 0.0) if pod_peak_bytes else 0.0)
        now = self._clock()
        seconds = used = 0.0
        if self._last is not None:
            seconds, used = now - self._last[0], node_cpu_seconds - self._last[1]
            if seconds < SHORTEST_INTERVAL_SECONDS:
                return
            if used < 0:  # a CPU went offline, or the counter was reset: this sample is only a new baseline
                seconds = 0.0
        self._last = (now, node_cpu_seconds)
        saturated = seconds > 0 and self._shared_cores_are_full(used, pod_cpu_seconds, seconds)
        used_by_pods = self._measure_pods(pod_cpu_seconds, now, seconds, saturated)
        if seconds:
            self._used_cores, self._measured_at = used / seconds, now
            self._outside_pod_cgroups = max(used - used_by_pods, 0.0) / seconds
            self._measure_background(self._outside_pod_cgroups, now, seconds, saturated)

    def read(self, terms: Terms) -> Reading | None:
        hz, hz_source = terms.clock(self.hz, self.hz_source)
        self._hz_in_force, self._cores = hz, terms.cores
        used_cores = self.used_cores
        if used_cores is None:
            return None
        now, horizon = self._clock(), terms.horizon
        pods, passing, rest = 0.0, 0.0, self._background_cores * horizon
        firm: defaultdict[int, float] = defaultdict(float)
        exposed: defaultdict[int, float] = defaultdict(float)
        # The use of a pod that runs unseen is in the background, which so has the priority of the least of them.
        background_priority = BACKGROUND_PRIORITY
        for uid, account in self._accounts.items():
            demand = account.demand(now, hz, horizon)
            priority = BACKGROUND_PRIORITY if account.entry is None else account.entry.priority
            if account.runs_unseen:
                background_priority = min(background_priority, priority)
            if account.runs_unseen and not account.has_work_left(hz):
                rest += demand  # an assumption, which the background corrects
            else:
                pinned = self.pinned_cores.get(uid, 0.0) * horizon if account.counter is not None else 0.0
                pods += max(demand, pinned)
                firm[priority] += max(sure := account.firm_demand(demand, now, hz, horizon), pinned)
                if account.entry is not None and account.entry.assured_cores is not None:
                    exposed[priority] += max(sure - account.entry.assured_cores * horizon, 0.0)
                elif account.entry is not None:
                    passing += demand
        firm[background_priority] += min(max(rest, 0.0), used_cores * horizon)
        load = (pods + max(rest, 0.0)) * hz
        return Reading(
            *(hz, hz_source, terms.cores * hz * horizon, load, used_cores, self.load_source, self.memory_bytes),
            firm_load=tuple((priority, max(cpu_seconds, 0.0) * hz) for priority, cpu_seconds in firm.items()),
            exposed_load=tuple(
                (priority, cpu_seconds * hz) for priority, cpu_seconds in exposed.items() if cpu_seconds
            ),
            passing_load=passing * hz,
            pod_cores=self._pod_cores() if terms.itemize else (),
            measures_pod_memory=self._measures_pod_memory,
            pod_memory=self._pod_memory() if terms.itemize_memory else (),
        )

    def take_usage(self) -> list[Usage]:
        usage, now = list(self._usage), self._clock()
        self._usage.clear()
        reports = (account.report(now, self._hz_in_force) for account in self._accounts.values())
        return usage + [report for report in reports if report is not None]

    def _pod_cores(self) -> tuple[tuple[str, float], ...]:
        uses = ((uid, account.measured_cores) for uid, account in self._accounts.items())
        return tuple((uid, max(cores, self.pinned_cores.get(uid, 0.0))) for uid, cores in uses if cores is not None)

    def _pod_memory(self) -> tuple[tuple[str, float], ...]:
        # A pod whose cgroup has gone holds nothing, though the operator has yet to say that it has ended.
        return tuple(
            (uid, 0.0 if account.counter is None else account.memory_bytes)
            for uid, account in self._accounts.items()
            if account.entry is not None and account.entry.teaches_memory and account.memory_bytes is not None
        )

    def _shared_cores_are_full(self, used: float, counters: Mapping[str, float], seconds: float) -> bool:
        cores = self._cores
        for uid, pinned in self.pinned_cores.items():
            if uid in counters and uid in self._accounts and (before := self._accounts[uid].counter) is not None:
                used, cores = used - (counters[uid] - before), cores - pinned
        return used / seconds >= SATURATED * cores

    def _declare(self, entry: PodEntry, now: float) -> None:
        account = self._accounts.get(entry.uid)
        if account is None:
            account = self._accounts[entry.uid] = PodAccount()
        was_known, was_running = account.entry is not None, account.started is not None
        account.declare(entry, now)
        if entry.running_seconds is None:
            if not was_known:
                self._churn_until = now + CHURN_SECONDS
            return
        self._churn_until = max(self._churn_until, now - entry.running_seconds + CHURN_SECONDS)
        if account.runs_unseen and not was_running and self._background.seconds:
            # Until this news came, its use passed for background.
            self._background.explain(entry.cores, entry.running_seconds)
            self._background_cores = self._background.cores
            if now - entry.running_seconds < self._measured_at:
                self._credit_unseen(self._outside_pod_cgroups, 0.0)

    def _close(self, uid: str, now: float) -> float | None:
        """Returns the cores assumed of the pod, if it ran unseen."""
        account = self._accounts.get(uid) or self._unclaimed.pop(uid, None)
        if account is None:
            return None
        assumed = account.entry.cores if account.runs_unseen and account.entry is not None else None
        if usage := account.close(uid, now, self._hz_in_force):
            self._usage.append(usage)
        if account.counter is None:
            self._accounts.pop(uid, None)
        return assumed

    def _measure_pods(self, counters: Mapping[str, float], now: float, seconds: float, saturated: bool) -> float:
        accounts = self._accounts
        used = 0.0
        for uid, counter in counters.items():
            account = accounts.get(uid)
            if account is None:
                account = accounts[uid] = PodAccount()
            if account.counter is None and seconds:
                self._churn_until = now + CHURN_SECONDS
            used += account.measure(counter, now, seconds, saturated and uid not in self.pinned_cores)
        for uid in accounts.keys() - counters.keys():
            account = accounts[uid]
            if account.counter is not None:
                account.counter, self._churn_until = None, now + CHURN_SECONDS
            if account.entry is None:
                del accounts[uid]
                if not account.closed:
                    self._unclaimed[uid] = account
        while len(self._unclaimed) > MAX_REMEMBERED_PODS:
            del self._unclaimed[next(iter(self._unclaimed))]
        return used

    def _measure_background(self, cores: float, now: float, seconds: float, saturated: bool) -> None:
        before = self._background_cores
        cores -= self._credit_unseen(cores - max(before, 0.0) if saturated else cores, seconds)
        if self._background.seconds >= BASELINE_SECONDS:
            if saturated:
                cores = max(cores, before)
            if now <= self._churn_until and cores > before:
                cores -= (1.0 - CHURN_SHARE) * min(cores - before, CHURN_CORES)
        self._background.add(seconds, cores)
        self._background_cores = self._background.cores

    def _credit_unseen(self, available_cores: float, seconds: float) -> float:
        """Share the use among the pods that run unseen. Returns the cores put down to them."""
        assumed = 0.0
        working: list[tuple[PodAccount, float]] = []
        for account in self._accounts.values():
            if account.runs_unseen and account.entry is not None:
                if account.has_work_left(self._hz_in_force):
                    working.append((account, account.entry.cores))
                else:
                    assumed += account.entry.cores
        wanted = sum(cores for _, cores in working)
        granted = min(wanted, max(available_cores, 0.0))
        for account, cores in working:
            account.credit(granted * cores / wanted if granted else 0.0, seconds)
        return assumed + granted
