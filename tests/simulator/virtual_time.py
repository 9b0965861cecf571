"""An event loop that never sleeps, and that calls back after each step of any task."""

import asyncio
import heapq
import itertools
from collections import deque


class VirtualLoop(asyncio.AbstractEventLoop):
    def __init__(self, start=1_000_000.0):
        self.tasks = set()  # that have not ended
        self._now = start
        self._ready = deque()
        self._timers = []
        self._numbers = itertools.count()
        self._error = None

    def run(self, main, after_step=lambda: None):
        """The coroutine's result. An error that a callback or an unwatched task raises ends the run too."""
        asyncio._set_running_loop(self)
        try:
            task = self.create_task(main)
            while not task.done():
                if not self._ready:
                    self._now, _, timer = heapq.heappop(self._timers)
                    self._ready.append(timer)
                if not (handle := self._ready.popleft()).cancelled():
                    handle._run()
                    if self._error:
                        raise self._error
                    after_step()
            return task.result()
        finally:
            self._abandon_tasks()
            asyncio._set_running_loop(None)

    def _abandon_tasks(self):
        while self.tasks:
            for task in self.tasks:
                task.cancel()
            while self._ready:
                if not (handle := self._ready.popleft()).cancelled():
                    handle._run()

    def time(self):
        return self._now

    def call_soon(self, callback, *args, context=None):
        self._ready.append(handle := asyncio.Handle(callback, args, self, context))
        return handle

    def call_later(self, delay, callback, *args, context=None):
        return self.call_at(self._now + delay, callback, *args, context=context)

    def call_at(self, when, callback, *args, context=None):
        timer = asyncio.TimerHandle(when, callback, args, self, context)
        # At least a microsecond ahead: a delay too small to move a float would make time stand still.
        heapq.heappush(self._timers, (max(when, self._now + 1e-6), next(self._numbers), timer))
        return timer

    def create_future(self):
        return asyncio.Future(loop=self)

    def create_task(self, coro, **options):
        self.tasks.add(task := asyncio.Task(coro, loop=self, **options))
        task.add_done_callback(self.tasks.discard)
        return task

    def call_exception_handler(self, context):
        self._error = self._error or context.get("exception") or RuntimeError(context["message"])

    def get_debug(self):
        return False

    def _timer_handle_cancelled(self, handle):
        pass
