"""Background tasks that cannot end unseen. Internal."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Coroutine

log = logging.getLogger(__name__)

_RESTART_SECONDS = 1.0


class WatchedTasks:
    """Tasks that plain functions can start. The first error that ends one is raised by `watch` or `drain`."""

    def __init__(self) -> None:
        self._running: set[asyncio.Task[None]] = set()
        self._error: BaseException | None = None
        self._failed: asyncio.Event | None = None

    def __len__(self) -> int:
        return len(self._running)

    def start(self, work: Coroutine[None, None, None]) -> None:
        task = asyncio.create_task(work)
        self._running.add(task)
        task.add_done_callback(self._ended)

    def cancel(self) -> None:
        for task in self._running:
            task.cancel()

    async def watch(self) -> None:
        self._failed = asyncio.Event()
        while True:
            self._raise_error()
            await self._failed.wait()
            self._failed.clear()

    async def drain(self) -> None:
        while self._running:
            await asyncio.wait(self._running)
        self._raise_error()

    def _ended(self, task: asyncio.Task[None]) -> None:
        self._running.discard(task)
        if not task.cancelled() and (error := task.exception()):
            self._error = self._error or error
            if self._failed is not None:
                self._failed.set()

    def _raise_error(self) -> None:
        error, self._error = self._error, None
        if error is not None:
            raise error


async def keep_running(what: str, work: Callable[[], Awaitable[None]]) -> None:
    """For endless work that nobody awaits, and that can safely begin again: an error is logged, and it does."""
    while True:
        try:
            await work()
        except Exception:
            log.exception("%s failed, and starts again", what)
        await asyncio.sleep(_RESTART_SECONDS)
