"""Where the ceiling lets a pod go. Only firm load holds a pod back, and only a pod that ends. Internal."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from evenload.placement.index.node_table import Floats, Mask

_ROUNDING = 1e-9
# What a node may use beyond its pods' requests, for the kubelet and the runtime, and still count as using no more.
_SYSTEM_SHARE = 0.1


@dataclass(frozen=True, slots=True)
class FirmLoad:
    """Of the pods of one priority and above, by slot, as shares of each node."""

    used: Floats  # measured, declared or learnt, but not guessed
    requested: Floats

    def within(self, ceiling: float, used: Floats | float = 0.0, requested: Floats | float = 0.0) -> Mask:
        """The nodes on which this much more holds nobody back.

        Pods that use no more than they request are owed their room, unless a ceiling below 1 asks for headroom.
        """
        owed = self.requested + requested + _SYSTEM_SHARE if ceiling >= 1 else 0.0
        return np.asarray(self.used + used <= np.maximum(ceiling, owed) + _ROUNDING)


Share = tuple[int, int, float, float]  # a placed pod's priority and slot, and what it uses and requests there


class FirmLoads:
    """Each priority's, with the bucket's own pods. One is worked out only once a node nears the ceiling."""

    def __init__(self, before: Callable[[int], FirmLoad], placed: Callable[[], Iterable[Share]]) -> None:
        self._before = before
        self._placed = placed
        self.known: dict[int, FirmLoad] = {}

    def of(self, priority: int) -> FirmLoad:
        if priority not in self.known:
            load = self.known[priority] = self._before(priority)
            for share in self._placed():
                _add(load, priority, share, 1)
        return self.known[priority]

    def count(self, share: Share, sign: int) -> None:
        for priority, load in self.known.items():
            _add(load, priority, share, sign)


def _add(load: FirmLoad, priority: int, share: Share, sign: int) -> None:
    own_priority, slot, used, requested = share
    if own_priority >= priority:
        load.used[slot] += sign * used
        load.requested[slot] += sign * requested
