"""Tells a pod, once, that it will probably miss its deadline, and counts how it turns out. Pure. Internal."""

from collections.abc import Callable
from itertools import islice

from evenload import names
from evenload.placement.pod import Pod
from evenload.scheduling.delivery.outbox import Outbox
from evenload.scheduling.instructions import Observed, Warn
from evenload.scheduling.queue.entry import QueueEntry
from evenload.text import span

_MOST_CHECKED = 2000  # at a time, so the pods of a deep queue take turns


class Deadlines:
    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self._unwarned: dict[str, QueueEntry] = {}

    def follow(self, entry: QueueEntry) -> None:
        if entry.deadline is not None and not entry.at_risk:
            self._unwarned[entry.pod.uid] = entry

    def forget(self, uid: str) -> None:
        self._unwarned.pop(uid, None)

    def check_waiting(self, now: float, usual_seconds: Callable[[Pod], float | None]) -> None:
        for uid in list(islice(self._unwarned, _MOST_CHECKED)):
            entry = self._unwarned[uid] = self._unwarned.pop(uid)
            if entry.why is not None:  # it has been looked at, and must wait
                self._check(entry, now, usual_seconds(entry.pod), "if it starts now")

    def placed(self, uid: str, node: str, seconds: float | None, now: float) -> None:
        if entry := self._unwarned.get(uid):
            self._check(entry, now, seconds, f"on {node}")

    def ended(self, pod: Pod, now: float) -> None:
        """A pod that fails or is deleted while there is still time has neither met its deadline nor missed it."""
        if pod.deadline is not None and pod.traits.ends:
            met = now <= pod.deadline.at(pod.created)
            if not (met and (pod.deleting or pod.traits.failed)):
                self._outbox.instructions.append(Observed(lambda observer: observer.deadline_decided(pod, met)))

    def _check(self, entry: QueueEntry, now: float, seconds: float | None, where: str) -> None:
        if entry.deadline is None or now + (seconds or 0.0) <= entry.deadline:
            return
        if seconds is None or now > entry.deadline:
            message = "its deadline has passed"
        else:
            message = f"it needs about {span(seconds)} {where}, and its deadline is in {span(entry.deadline - now)}"
        self._outbox.instructions.append(
            Warn(entry.pod, names.DEADLINE_AT_RISK, f"{message}; it will be run all the same")
        )
        entry.at_risk = True
        self.forget(entry.pod.uid)
