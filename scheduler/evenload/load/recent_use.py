"""A sliding mean of CPU use. A window, unlike a decaying average, forgets a finished load completely."""

from collections import deque

WINDOW_SECONDS = 10.0  # raising it smooths more noise, and follows a change later


class RecentUse:
    __slots__ = ("_cpu_seconds", "_intervals", "seconds")

    def __init__(self) -> None:
        self._intervals: deque[tuple[float, float]] = deque()  # (seconds, cores), oldest first
        self._cpu_seconds = 0.0
        self.seconds = 0.0

    @property
    def cores(self) -> float:
        """The mean; meaningful only when `seconds` is not 0."""
        return self._cpu_seconds / self.seconds if self._intervals else 0.0

    def add(self, seconds: float, cores: float) -> None:
        self._intervals.append((seconds, cores))
        self.seconds += seconds
        self._cpu_seconds += seconds * cores
        self.keep_last(WINDOW_SECONDS)

    def keep_last(self, last_seconds: float) -> None:
        """Forget the intervals that ended before then."""
        if last_seconds <= 0:
            self.clear()
        while self._intervals and self.seconds - self._intervals[0][0] >= last_seconds:
            seconds, cores = self._intervals.popleft()
            self.seconds -= seconds
            self._cpu_seconds -= seconds * cores

    def clear(self) -> None:
        self._intervals.clear()
        self.seconds = self._cpu_seconds = 0.0

    def explain(self, cores: float, last_seconds: float) -> None:
        """Take out a load that turns out to have run for the `last_seconds`, but no more than the rise since then."""
        intervals = list(self._intervals)
        unaffected_seconds = self.seconds - last_seconds
        self.clear()
        floor = float("-inf")
        for seconds, value in intervals:
            if unaffected_seconds >= seconds:
                self.add(seconds, value)
                floor = self.cores
            else:
                share = 1.0 - max(unaffected_seconds, 0.0) / seconds
                self.add(seconds, max(value - cores * share, min(value, floor)))
            unaffected_seconds -= seconds
