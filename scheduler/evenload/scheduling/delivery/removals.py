"""Carrying out a preemption: the nominations are written, all is checked once more, and only then are pods deleted.

Pure. Internal.
"""

import logging
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

from evenload import names
from evenload.placement.preemption.victims import Choice
from evenload.scheduling.cluster_api import RefusedError
from evenload.scheduling.deciding.preempt import is_worthwhile
from evenload.scheduling.deciding.view import View
from evenload.scheduling.delivery.outbox import Outbox
from evenload.scheduling.instructions import AwaitNominations, ForPreemption, Observed, Preempt
from evenload.scheduling.queue.entry import QueueEntry
from evenload.scheduling.queue.needs import Wait
from evenload.scheduling.queue.states import WITHOUT_ROOM
from evenload.scheduling.room.room import Sort

log = logging.getLogger(__name__)

_PREEMPTIONS_AT_ONCE = 32
_DELETIONS_AT_ONCE = 8  # for each of them
_SPARED_SECONDS = 300.0  # a pod that could not be deleted is not chosen again for this long


@dataclass(slots=True, eq=False)
class Preemption:
    entries: Sequence[QueueEntry]
    choices: Sequence[Choice]
    unsent: deque[Preempt] = field(default_factory=deque)
    under_way: int = 0
    deleted: set[str] = field(default_factory=set)
    goes_ahead: bool | None = None  # settled in the very step that would send the first deletion
    error: Exception | None = None


class Removals:
    def __init__(self, view: View, outbox: Outbox) -> None:
        self.requests: dict[ForPreemption, Preemption] = {}  # to read: those under way
        self._view = view
        self._outbox = outbox
        self._nominated: deque[Preemption] = deque()  # they wait for their turn to delete
        self._deleting: set[Preemption] = set()

    def start(self, entries: Sequence[QueueEntry], choices: Sequence[Choice]) -> None:
        view, preemption = self._view, Preemption(entries, choices)
        for entry in entries:
            entry.preemptions, entry.preempted_at = entry.preemptions + 1, view.now
        for victim in (victim for choice in choices for victim in choice.victims):
            view.doomed[victim.uid] = preemption
            view.cluster.budgets.debit(victim, view.now)
        self._ask(preemption, AwaitNominations([choice.pod for choice in choices]))

    def confirm(self, request: ForPreemption) -> bool:
        if isinstance(request, AwaitNominations):
            return True
        preemption = self.requests[request]
        if self._view.doomed.get(request.victim.uid) is preemption:  # or it has left by itself
            if not request.dry_run and preemption.goes_ahead is None:
                preemption.goes_ahead = is_worthwhile(self._view, preemption.choices)
            if preemption.goes_ahead is not False:
                return True
        self._go_on(request)
        return False

    def answered(self, request: ForPreemption, error: Exception | None) -> None:
        if (preemption := self.requests.get(request)) is None:
            return  # it is of an earlier term
        preemption.error = preemption.error or error
        if isinstance(request, Preempt) and isinstance(error, RefusedError):
            self._view.spared_until[request.victim.uid] = self._view.now + _SPARED_SECONDS
        elif isinstance(request, Preempt) and error is None and not request.dry_run:
            preemption.deleted.add(request.victim.uid)
            victim, preemptor = request.victim, request.preemptor
            self._outbox.instructions.append(Observed(lambda observer: observer.pod_preempted(victim, preemptor)))
        self._go_on(request)

    def expire(self) -> None:
        view = self._view
        view.cluster.budgets.expire(view.now)
        for uid in [uid for uid, until in view.spared_until.items() if until <= view.now]:
            del view.spared_until[uid]
            view.waiting.news.add(Sort.RULES)

    def stop(self) -> None:
        """The next term sees which pods are leaving, and chooses again if they are not enough."""
        for under_way in (self.requests, self._nominated, self._deleting, self._view.doomed):
            under_way.clear()

    def _ask(self, preemption: Preemption, request: ForPreemption) -> None:
        self.requests[request] = preemption
        preemption.under_way += 1
        self._outbox.instructions.append(request)

    def _go_on(self, ended: ForPreemption) -> None:
        preemption = self.requests.pop(ended)
        preemption.under_way -= 1
        if preemption.error or preemption.goes_ahead is False:
            if not preemption.under_way:
                self._finish(preemption)
        elif isinstance(ended, AwaitNominations):
            self._nominated.append(preemption)
        elif preemption.unsent:
            self._ask(preemption, preemption.unsent.popleft())
        elif not preemption.under_way and ended.dry_run:
            self._delete(preemption, dry_run=False)
        elif not preemption.under_way:
            self._finish(preemption)
        while self._nominated and len(self._deleting) < _PREEMPTIONS_AT_ONCE:
            self._deleting.add(preemption := self._nominated.popleft())
            # One victim must not die for room that the refusal of another would spoil.
            victims = sum(len(choice.victims) for choice in preemption.choices)
            self._delete(preemption, dry_run=victims > 1 or bool(self._view.spared_until))

    def _delete(self, preemption: Preemption, *, dry_run: bool) -> None:
        victims = {victim.uid: (victim, each.pod, each.node) for each in preemption.choices for victim in each.victims}
        preemption.unsent = deque(Preempt(*each, dry_run) for each in victims.values())
        while preemption.unsent and preemption.under_way < _DELETIONS_AT_ONCE:
            self._ask(preemption, preemption.unsent.popleft())

    def _finish(self, preemption: Preemption) -> None:
        view, error = self._view, preemption.error
        self._deleting.discard(preemption)
        if error is None and preemption.goes_ahead is not False:
            return
        for victim in (victim for choice in preemption.choices for victim in choice.victims):
            if victim.uid not in preemption.deleted and view.doomed.get(victim.uid) is preemption:
                del view.doomed[victim.uid]
                view.cluster.budgets.refund(victim)
        view.waiting.news.add(Sort.RULES)
        for entry in preemption.entries:
            entry.preemptions -= not preemption.deleted
        if error is None:
            return
        if not isinstance(error, RefusedError):
            log.error("a preemption failed", exc_info=error)
        self._outbox.instructions.append(Observed(lambda observer: observer.preemption_failed()))
        for entry in preemption.entries:
            if view.waiting.states.of(entry.pod.uid) in WITHOUT_ROOM:
                wait = Wait(entry.pod, names.SCHEDULER_ERROR, str(error), ends_promise=not preemption.deleted)
                self._outbox.waits.append(wait)
