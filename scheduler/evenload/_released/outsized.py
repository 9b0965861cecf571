"""The outsized pods of the last few minutes, which are expected again.

An even cluster has no hole for a pod that is much larger than the rest, so each would make a hot node. In a large pool
a few holes cost the other nodes little.
"""

from collections import deque
from collections.abc import Collection

from evenload.placement import rules
from evenload.placement.cluster import Cluster
from evenload.placement.fitting.board import PodToPlace, Standing

_TIMES_THE_USUAL = 2.5  # the mean weight of recent pods
_LEAST_SHARE = 0.1  # of the largest node that it may use
_MOST_KEPT_FREE = 0.01  # of a pool, and so the most that the holes add to its other nodes
_REMEMBERED_SECONDS = 180.0
_RECENT_PODS = 256
_MOST_HOLES = 64


class Outsized:
    def __init__(self) -> None:
        self._weights: deque[float] = deque(maxlen=_RECENT_PODS)
        self._seen: deque[tuple[float, PodToPlace]] = deque(maxlen=_MOST_HOLES)

    def note(self, placed: Collection[PodToPlace], now: float) -> None:
        if weights := [task.weight for task in placed]:
            usual = (sum(self._weights) + sum(weights)) / (len(self._weights) + len(weights))
            self._seen.extend((now, task) for task in placed if task.weight > _TIMES_THE_USUAL * usual)
            self._weights.extend(weights)

    def expected(self, cluster: Cluster, standing: Standing, now: float) -> list[PodToPlace]:
        while self._seen and now - self._seen[0][0] > _REMEMBERED_SECONDS:
            self._seen.popleft()
        tasks, kept_free = [], 0.0
        for task in sorted((task for _, task in self._seen), key=lambda task: -task.weight):
            capacities = standing.capacity[rules.eligible(task.pod, cluster)]
            affordable = kept_free + task.weight <= _MOST_KEPT_FREE * capacities.sum()
            if affordable and task.weight >= _LEAST_SHARE * capacities.max():
                tasks.append(task)
                kept_free += task.weight
        return tasks
