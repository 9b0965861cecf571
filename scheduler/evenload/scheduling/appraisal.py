"""From waiting pods to what the fit needs to know of each, in the order in which they are offered room. Internal."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from evenload.load.expectation import Expectation
from evenload.placement.fitting.board import PodToPlace
from evenload.placement.pod import Pod
from evenload.scheduling.ledger.cluster_ledger import ClusterLedger
from evenload.scheduling.queue import order
from evenload.scheduling.queue.pending import POLL_SECONDS, QueueEntry
from evenload.scheduling.settings import Settings
from evenload.scheduling.sick_nodes import SickNodes

_INSISTENT_AFTER = 0.2  # of maxWait
_LAST_MOMENT = 0.5  # of its run time: with less than this to spare, a pod with a deadline is held no longer


class _Size(NamedTuple):
    expected: Expectation
    seconds: float | None
    demand: float
    peak: float


@dataclass(slots=True)
class Appraisal:
    """For the pods of one moment."""

    settings: Settings
    ledger: ClusterLedger
    sick_nodes: SickNodes
    _sizes: dict[tuple[str, int, int], _Size] = field(default_factory=dict)

    def in_order(self, entries: Iterable[QueueEntry], now: float) -> list[PodToPlace]:
        pairs = [(entry, self.of(entry, now)) for entry in entries]
        return [task for _, task in sorted(pairs, key=lambda pair: order.rank(pair[0], pair[1], self.settings, now))]

    def of(self, entry: QueueEntry, now: float) -> PodToPlace:
        pod, settings = entry.pod, self.settings
        expected, seconds, demand, peak = self._size(pod)
        time_left = None if entry.deadline is None else entry.deadline - now
        held = None if entry.held_since is None else now - entry.held_since
        # It is next looked at in a second, which might be too late.
        overdue = (held or 0.0) + POLL_SECONDS > settings.max_wait
        pressed = time_left is not None and seconds is not None and 0 <= time_left - seconds <= _LAST_MOMENT * seconds
        return PodToPlace(
            pod,
            demand,
            peak=peak,
            insistent=held is not None and held >= _INSISTENT_AFTER * settings.max_wait,
            forced=overdue or pressed,
            failed_on=self.sick_nodes.failed_on(pod),
            ends=pod.traits.ends,
            firm=expected.firm,
            cycles=expected.cycles,
            idle_seconds=expected.idle_seconds,
            work_seconds=None if seconds is None else seconds - expected.idle_seconds,
            time_left=time_left,
        )

    def _size(self, pod: Pod) -> _Size:
        key = pod.namespace, id(pod.traits), id(pod.work)  # like pods share both, and this is quick to hash
        if (size := self._sizes.get(key)) is None:
            ledger, expected = self.ledger, self.ledger.expectation(pod)
            seconds = expected.seconds(ledger.mean_hz)
            size = self._sizes[key] = _Size(expected, seconds, ledger.demand(pod), ledger.peak(pod))
        return size
