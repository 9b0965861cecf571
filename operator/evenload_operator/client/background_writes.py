"""Writes that nothing waits for: a bounded queue, a few writers, and retries. What is lost is logged."""

import asyncio
import collections
import logging
from collections.abc import Awaitable, Callable, Collection
from typing import Generic, TypeVar

from evenload_operator.client.api import ApiError

log = logging.getLogger(__name__)

Item = TypeVar("Item")

QUEUE_LIMIT = 100_000  # about 40 MiB when full
ATTEMPTS = 6


class BackgroundWrites(Generic[Item]):
    def __init__(
        self, what: str, write: Callable[[Item], Awaitable[object]], writers: int, harmless: Collection[int]
    ) -> None:
        """`write` may be called again with the same item. A refusal with a `harmless` HTTP status counts as done."""
        self._what = what
        self._write = write
        self._writers = writers
        self._harmless = harmless
        self._queue: asyncio.Queue[Item] = asyncio.Queue(QUEUE_LIMIT)
        self._lost: collections.Counter[int | None] = collections.Counter()

    def add(self, item: Item) -> None:
        try:
            self._queue.put_nowait(item)
        except asyncio.QueueFull:
            self._lose(None)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as writers:
            for _ in range(self._writers):
                writers.create_task(self._write_queued())

    async def flush(self) -> None:
        await self._queue.join()

    @property
    def unwritten(self) -> int:
        return self._queue.qsize()

    async def _write_queued(self) -> None:
        while True:
            await self._persist(await self._queue.get())
            self._queue.task_done()

    async def _persist(self, item: Item) -> None:
        for attempt in range(1, ATTEMPTS + 1):
            try:
                await self._write(item)
                return
            except ApiError as error:
                if error.code in self._harmless:
                    return
                if not error.passing or attempt == ATTEMPTS:
                    self._lose(error)
                    return
                await asyncio.sleep(error.pause(attempt))

    def _lose(self, error: ApiError | None) -> None:
        cause = error.code if error else None
        self._lost[cause] += 1
        if (count := self._lost[cause]).bit_count() == 1:  # the 1st, 2nd, 4th, 8th...
            log.warning("dropped %s (%d so far for this cause): %s", self._what, count, error or "the queue is full")
