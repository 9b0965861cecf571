"""One decision at a time: from the pods that are due to the binder, or back to the queue. Internal."""

import asyncio
import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from evenload import names
from evenload.placement.cluster import Cluster
from evenload.scheduling.bad_pods import decide_around_bad_pods
from evenload.scheduling.binding.binder import Binder
from evenload.scheduling.cluster_api import ClusterApi
from evenload.scheduling.deadlines import Deadlines
from evenload.scheduling.groups.gangs import Decided, Gangs
from evenload.scheduling.holding import Holding
from evenload.scheduling.no_room import NoRoom
from evenload.scheduling.planner import Planner
from evenload.scheduling.queue.pending import PendingPods, QueueEntry
from evenload.scheduling.queue.states import WITHOUT_ROOM, State


@dataclass(slots=True)
class Decider:
    cluster: Cluster
    pending: PendingPods
    planner: Planner
    gangs: Gangs
    no_room: NoRoom
    binder: Binder
    holding: Holding
    deadlines: Deadlines
    api: ClusterApi
    clock: Callable[[], float]

    async def keep_deciding(self, news: asyncio.Event) -> None:
        """`news` must be set whenever a pod may have fallen due."""
        while True:
            news.clear()
            now = self.clock()
            if (wait := self.pending.due_at() - now) > 0:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(min(wait, self.planner.settings.horizon)):
                        await news.wait()
                continue
            if entries := self.pending.take(now):
                await self.decide(entries)
            await asyncio.sleep(0)

    async def decide(self, entries: list[QueueEntry]) -> None:
        """Every entry leaves the state `DECIDING` here, whatever happens."""
        try:
            entries = self.gangs.gather(entries)
            await decide_around_bad_pods(entries, self._decide_together, self._set_aside_in_error, self.gangs.unit)
        finally:
            for uid in list(self.pending.states.pods(State.DECIDING)):  # it changed meanwhile
                self.pending.requeue(uid, self.clock())
            self.pending.end_decision(self.clock())

    async def _decide_together(self, entries: list[QueueEntry]) -> None:
        entries = self._still_taken(entries)
        for entry in entries:
            if entry.pod.warnings != entry.warned:
                entry.warned = entry.pod.warnings
                for warning in entry.warned:
                    self.api.warn(entry.pod, names.INVALID_ANNOTATION, warning)
        self.no_room.begin()
        try:
            self._submit(await self.planner.decide(self.gangs.admit(entries)))
            self.no_room.settle(entries)
            await self.no_room.hold_the_rest()
        except Exception:
            for entry in entries:
                if self.pending.states.of(entry.pod.uid) in WITHOUT_ROOM:
                    self.cluster.remove_pod(entry.pod.uid)  # a fit that was cut short may have left it on a node
            raise

    def _submit(self, decided: Decided) -> None:
        decided = self.gangs.ready(decided)
        self.binder.submit(decided)
        for placement, decision in decided:
            self.deadlines.placed(placement.task.pod.uid, decision.node, decision.run_seconds, self.clock())

    def _still_taken(self, entries: Sequence[QueueEntry]) -> list[QueueEntry]:
        return [entry for entry in entries if self.pending.is_taken(entry.pod)]

    def _set_aside_in_error(self, entry: QueueEntry, message: str) -> None:
        if self.pending.is_taken(entry.pod):
            self.holding.hold(entry.pod, names.SCHEDULER_ERROR, message)
