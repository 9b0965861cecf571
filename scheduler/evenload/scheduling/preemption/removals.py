"""Carrying out a preemption: the nominations are written, all is checked once more, and only then are pods deleted.

Internal.
"""

import asyncio
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import cast

from evenload.placement.cluster import Cluster
from evenload.placement.pod import Pod
from evenload.placement.preemption.victims import Choice
from evenload.scheduling.cluster_api import ClusterApi, Preempts, RefusedError
from evenload.scheduling.reports import Observer
from evenload.tasks import WatchedTasks

log = logging.getLogger(__name__)

_PREEMPTIONS_AT_ONCE = 32
_DELETIONS_AT_ONCE = 8  # for each of them
_SPARED_SECONDS = 300.0  # a pod that could not be deleted is not chosen again for this long


@dataclass(slots=True, eq=False)
class Preemption:
    choices: Sequence[Choice]
    is_worthwhile: Callable[[], bool]
    on_end: Callable[[bool, str | None], None]  # whether any pod was deleted, and what went wrong
    deleted: int = 0
    goes_ahead: bool | None = None  # settled in the very step that would send the first deletion


class Removals:
    def __init__(
        self, cluster: Cluster, api: ClusterApi, observer: Observer, clock: Callable[[], float], *, allowed: bool
    ) -> None:
        if allowed and not isinstance(api, Preempts):
            raise TypeError(f"preemption needs the methods of Preempts, which {type(api).__name__} lacks")
        self.allowed = allowed
        self.doomed: dict[str, Preemption] = {}  # the victims that the inventory does not show leaving yet
        self.spared_until: dict[str, float] = {}
        self._cluster = cluster
        self._api = cast(Preempts, api)
        self._tasks = WatchedTasks()
        self._observer = observer
        self._clock = clock
        self._slots: asyncio.Semaphore | None = None

    def start(self, preemption: Preemption) -> None:
        for choice in preemption.choices:
            for victim in choice.victims:
                self.doomed[victim.uid] = preemption
                self._cluster.budgets.debit(victim, self._clock())
        self._tasks.start(self._carry_out(preemption))

    def expire(self, now: float) -> None:
        self._cluster.budgets.expire(now)
        self.spared_until = {uid: until for uid, until in self.spared_until.items() if until > now}

    def pod_leaves(self, uid: str) -> None:
        self.doomed.pop(uid, None)

    async def watch(self) -> None:
        await self._tasks.watch()

    async def drain(self) -> None:
        await self._tasks.drain()
        self._slots = None  # it belongs to one event loop

    def cancel(self) -> None:
        """The next term sees which pods are leaving, and chooses again if they are not enough."""
        self._tasks.cancel()
        self.doomed.clear()

    async def _carry_out(self, preemption: Preemption) -> None:
        left = {victim.uid: (victim, choice) for choice in preemption.choices for victim in choice.victims}
        problem = None
        self._slots = self._slots or asyncio.Semaphore(_PREEMPTIONS_AT_ONCE)
        try:
            for choice in preemption.choices:
                await self._api.nomination_written(choice.pod)
            async with self._slots:
                # One victim must not die for room that the refusal of another would spoil.
                if len(left) > 1 or self.spared_until:
                    await self._delete(preemption, dict(left), dry_run=True)
                await self._delete(preemption, left, dry_run=False)
        except Exception as error:
            if not isinstance(error, RefusedError):
                log.exception("a preemption failed")
            problem = str(error)
            self._observer.preemption_failed()
        for uid, (victim, _) in left.items():
            if self.doomed.pop(uid, None):
                self._cluster.budgets.refund(victim)
        if left:
            preemption.on_end(preemption.deleted > 0, problem)

    async def _delete(self, preemption: Preemption, left: dict[str, tuple[Pod, Choice]], *, dry_run: bool) -> None:
        """Takes each victim that is dealt with out of `left`."""

        async def delete(victim: Pod, choice: Choice) -> None:
            if self.doomed.get(victim.uid) is preemption:  # or it has left by itself
                if not dry_run and preemption.goes_ahead is None:
                    preemption.goes_ahead = preemption.is_worthwhile()
                if preemption.goes_ahead is False:
                    return
                try:
                    await self._api.preempt(victim, choice.pod, choice.node, dry_run=dry_run)
                except RefusedError:
                    self.spared_until[victim.uid] = self._clock() + _SPARED_SECONDS
                    raise
                if not dry_run:
                    preemption.deleted += 1
                    self._observer.pod_preempted(victim, choice.pod)
            del left[victim.uid]

        while left and preemption.goes_ahead is not False:
            batch = [delete(*each) for each in list(left.values())[:_DELETIONS_AT_ONCE]]
            for outcome in await asyncio.gather(*batch, return_exceptions=True):
                if outcome is not None:
                    raise outcome
