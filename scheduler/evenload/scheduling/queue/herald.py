"""Finds the pods of a line that have yet to hear its verdict, a bounded number at a time. Pure. Internal."""

from collections.abc import Container, Sequence
from itertools import islice
from typing import Any

from evenload.scheduling.queue.entry import QueueEntry, Rest, Why

_LOOKED_AT_FOR_EACH = 4  # that may be told
# Each message costs a write. So in a long line, a new message with the same reason is passed on only now and then.
_SHORT = 100
_SHORTEST_PAUSE_SECONDS = 60.0
_MESSAGES_A_SECOND = 50


class Herald:
    """It looks at the pods that have room or had it, and goes round the others, whose verdict seldom changes."""

    __slots__ = ("_cursor", "_front", "_messages_due", "_messages_left", "_unseen")

    def __init__(self) -> None:
        self._front = self._unseen = self._messages_left = 0
        self._cursor = -1
        self._messages_due = 0.0

    @property
    def is_done(self) -> bool:
        return self._unseen <= 0

    def begin(self, length: int) -> None:
        self._unseen = length

    def outdated(
        self, order: Sequence[tuple[Any, ...]], judged: Container[str], rest: Rest, now: float, most: int
    ) -> list[tuple[QueueEntry, Why]]:
        """Each item of the `order` ends with an entry. The `judged` have had verdicts of their own."""
        if now >= self._messages_due and self._messages_left <= 0:
            self._messages_left = len(order)
        messages_too = len(order) <= _SHORT or self._messages_left > 0
        unjudged = (index for index, item in enumerate(order) if item[-1].pod.uid not in judged)
        boundary = next(islice(unjudged, rest.with_room, None), len(order))
        found: list[tuple[QueueEntry, Why]] = []

        def look_at(index: int) -> None:
            entry, why = order[index][-1], rest.if_room if index < boundary else rest.otherwise
            if not why or why == entry.why or entry.pod.uid in judged:
                return
            if messages_too or not entry.why or entry.why[0] != why[0]:
                found.append((entry, why))

        front = self._front = min(max(boundary, self._front), len(order))
        for index in range(front):
            look_at(index)
            if len(found) == most:
                return found
        self._front, looked = boundary, 0
        while len(found) < most and looked < min(_LOOKED_AT_FOR_EACH * most, len(order)):
            self._cursor = (self._cursor + 1) % len(order)
            if self._cursor >= front:
                look_at(self._cursor)
            looked += 1
        self._unseen -= looked
        if self._messages_left > 0:
            self._messages_left -= looked
            self._messages_due = now + max(_SHORTEST_PAUSE_SECONDS, len(order) / _MESSAGES_A_SECOND)
        return found
