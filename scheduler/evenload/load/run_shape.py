"""The shape of one run of a pod: an idle start, then work at some width. Internal.

No threshold tells idle from busy. The width is the best pace over any stretch that ends with the work and holds at
least half of it, and the idle start is the time that is left over when all the work is done at that pace.
"""

from typing import NamedTuple

_LEAST_CPU_SECONDS = 0.01
_TAIL_SHARE = 0.05  # of its mean pace: below this a pod has stopped, and only waits to be removed
_LEAST_UNHINDERED_SECONDS = 3.0


class _Mark(NamedTuple):
    at: float
    used: float
    unhindered_seconds: float  # in which the node had cores to spare
    unhindered_used: float


class RunShape:
    __slots__ = ("_last_busy", "_latest", "_marks")

    def __init__(self, began: float) -> None:
        self._latest = self._last_busy = _Mark(began, 0.0, 0.0, 0.0)
        self._marks = [self._latest]  # one each time the use has doubled, so a year's run has about 30

    def add(self, now: float, used: float, *, hindered: bool) -> None:
        """`used` is the run's CPU seconds so far."""
        at, before, free_seconds, free_used = self._latest
        if not hindered:
            free_seconds, free_used = free_seconds + now - at, free_used + used - before
        mark = self._latest = _Mark(now, used, free_seconds, free_used)
        if (used - before) * (now - self._marks[0].at) > _TAIL_SHARE * used * (now - at):
            self._last_busy = mark
        if used >= max(2 * self._marks[-1].used, _LEAST_CPU_SECONDS):
            self._marks.append(mark)

    def width_and_idle(self, started: float, *, over: bool) -> tuple[float, float]:
        """Cores, and seconds from `started`. A run that is not `over` may be resting, which lowers its width."""
        end = self._last_busy if over else self._latest
        origin = self._marks[0]._replace(at=started)
        marks = [mark for mark in (origin, *self._marks[1:]) if mark.used <= end.used / 2 and mark.at < end.at]
        if not marks or not end.used:
            return 0.0, 0.0
        pace, since = max(((end.used - mark.used) / (end.at - mark.at), mark) for mark in marks)
        idle_seconds = max(end.at - started - end.used / pace, 0.0)
        if (seconds := end.unhindered_seconds - since.unhindered_seconds) >= _LEAST_UNHINDERED_SECONDS:
            pace = max(pace, (end.unhindered_used - since.unhindered_used) / seconds)
        return pace, idle_seconds
