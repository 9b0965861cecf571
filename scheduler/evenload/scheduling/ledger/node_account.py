"""One node in the operator's ledger: its pods, what its agent has yet to be told, and its last answer. Pure."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from evenload.load.meter import BACKGROUND_PRIORITY, Reading
from evenload.load.pod_account import WARM_UP_SECONDS
from evenload.load.work import PodEntry, Usage
from evenload.placement.pod import Pod
from evenload.protocol.messages import Answer, PodChanges

READING_TRUSTED_SECONDS = 60.0
_SEEN_AFTER_SECONDS = WARM_UP_SECONDS + 1  # from when a pod begins to work until a reading shows it


@dataclass(slots=True)
class Charge:
    pod: Pod
    node: str
    entry: PodEntry
    demand: float
    rise: float = 0.0  # the cores that a short job will use beyond its mean over the horizon
    idle_seconds: float = 0.0  # from its start until then


@dataclass(slots=True)
class NodeAccount:
    charges: dict[str, Charge] = field(default_factory=dict)
    declared: float = 0.0  # the demand of all its pods
    assigned: float = 0.0  # of those that the reading does not cover
    reading: Reading | None = None
    read_at: float = 0.0
    level: float = 0.0
    budget: float = 0.0  # negative above the level
    on_report: Callable[[Pod, Usage], None] | None = None  # takes the usage of its pods that are still running
    _requests: dict[int, tuple[int, int]] = field(default_factory=dict)  # by priority: pods, and their millicores
    _session: int | None = None  # in which the agent was last told anything
    _untold: dict[str, None] = field(default_factory=dict)  # pods that came, changed or went since
    _unread: dict[str, float] = field(default_factory=dict)
    _being_read: tuple[str, ...] = ()
    rising: dict[str, Charge] = field(default_factory=dict)  # to read: the charges that have a rise

    def add(self, charge: Charge) -> None:
        uid = charge.pod.uid
        old = self.charges.get(uid)
        self.charges[uid] = charge
        if charge.rise:
            self.rising[uid] = charge
        else:
            self.rising.pop(uid, None)
        self.declared += charge.demand - (old.demand if old else 0.0)
        if old is not None:
            self._count_request(old.pod, -1)
        self._count_request(charge.pod, 1)
        if old is None or uid in self._unread:
            self.assigned += charge.demand - self._unread.get(uid, 0.0)
            self._unread[uid] = charge.demand
        if old is None or (old.entry, old.pod.started) != (charge.entry, charge.pod.started):
            self._note(uid)

    def remove(self, uid: str) -> None:
        charge = self.charges.pop(uid)
        self._count_request(charge.pod, -1)
        self.rising.pop(uid, None)
        self.declared -= charge.demand
        self.assigned -= self._unread.pop(uid, 0.0)
        self._note(uid)

    def take_changes(self, session: int, now: float) -> PodChanges:
        """What to tell the agent with its next order."""
        everything = session != self._session
        uids = self.charges if everything else self._untold
        changes = PodChanges(
            tuple(_as_of(self.charges[uid], now) for uid in uids if uid in self.charges),
            tuple(uid for uid in uids if uid not in self.charges),
            everything,
        )
        self._session, self._untold, self._being_read = session, {}, tuple(self._unread)
        return changes

    def settle(self, answer: Answer, promised: float, relayed: bool, now: float) -> None:
        self.reading, self.read_at = answer.reading, now
        if not promised or (answer.budget > 0 and not relayed):
            # A relay's budget is nothing it can be given, so it stands at a level of its own.
            self.level = answer.reading.load / answer.reading.capacity if relayed else answer.level
            self.budget = 0.0 if relayed else answer.budget + promised
        else:
            self.level, self.budget = (answer.reading.load + promised) / answer.reading.capacity, promised
        read = set(self._being_read)
        self._unread = {uid: demand for uid, demand in self._unread.items() if uid not in read}
        self._being_read = ()
        self.assigned = sum(self._unread.values())
        for usage in answer.usage:
            if usage.running and self.on_report and (charge := self.charges.get(usage.uid)):
                self.on_report(charge.pod, usage)

    def firm_load(self, priority: int, cores: float, speed: float) -> float:
        """The load of this priority and above that is not a guess, with the pods placed since the reading.

        `speed` is the node's clock rate over the mean: a pod's cores are the same share of a node at any rate.
        """
        reading = self.reading
        if reading is None:
            return 0.0
        if reading.firm_load:
            load = sum(cycles for tier, cycles in reading.firm_load if tier >= priority)
        elif min(self._requests, default=BACKGROUND_PRIORITY) >= priority:
            # An older agent says neither whose the load is nor what is guessed. What it measured is no guess.
            load = min(reading.load, reading.used_cores * reading.capacity / cores)
        else:
            load = 0.0
        for uid, demand in self._unread.items():
            entry = self.charges[uid].entry
            load += demand * speed if entry.priority >= priority and not entry.guessed else 0.0
        return load

    def rising_cores(self) -> float:
        """What its short jobs will add to the reading once they begin to work."""
        return sum(
            each.rise
            for each in self.rising.values()
            if each.pod.started is None or self.read_at < each.pod.started + each.idle_seconds + _SEEN_AFTER_SECONDS
        )

    def exposed_load(self, priority: int) -> float:
        """What services of this priority and above use beyond their requests."""
        return sum(cycles for tier, cycles in self.reading.exposed_load if tier >= priority) if self.reading else 0.0

    def requested_cores(self, priority: int) -> float:
        """By the pods of this priority and above."""
        return sum(millicores for tier, (_, millicores) in self._requests.items() if tier >= priority) / 1000

    def memory_bytes(self) -> float | None:
        """As measured, with the requests of the pods placed since."""
        if self.reading is None or self.reading.memory_bytes is None:
            return None
        placed = sum(self.charges[uid].pod.shape.demand.request("memory") for uid in self._unread)
        return self.reading.memory_bytes + placed

    @property
    def measures_pod_memory(self) -> bool:
        return self.reading is not None and self.reading.measures_pod_memory

    def pod_memory(self) -> dict[str, float]:
        """By uid, what each of our jobs held at the reading, if the ledger `itemises_memory`."""
        return {uid: held for uid, held in self.reading.pod_memory if uid in self.charges} if self.reading else {}

    def cautious_load(self, now: float) -> float:
        """With no agent to ask: all that its pods declare, or its last reading if that is recent and higher."""
        if self.reading is not None and now - self.read_at < READING_TRUSTED_SECONDS:
            return max(self.declared, self.reading.load + self.assigned)
        return max(self.declared, 0.0)

    def _count_request(self, pod: Pod, sign: int) -> None:
        pods, millicores = self._requests.pop(pod.priority, (0, 0))
        if pods + sign:
            self._requests[pod.priority] = pods + sign, millicores + sign * pod.shape.demand.request("cpu")

    def _note(self, uid: str) -> None:
        if self._session is not None:
            self._untold[uid] = None
        # An agent that stays away would make this grow for ever. It gets the whole list when it returns.
        if len(self._untold) > 2 * len(self.charges) + 256:
            self._session, self._untold = None, {}


def _as_of(charge: Charge, now: float) -> PodEntry:
    started = charge.pod.started
    return charge.entry if started is None else replace(charge.entry, running_seconds=max(now - started, 0.0))
