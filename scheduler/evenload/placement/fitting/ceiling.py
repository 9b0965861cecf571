"""Where the ceiling lets a pod go. Only firm load holds a pod back, and only a pod that ends. Internal."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from evenload.placement.index.node_table import Floats, Mask

ROUNDING = 1e-9  # what sums of floats may be off by, in a utilisation or a cost
# What a node may use beyond its pods' requests, for the kubelet and the runtime, and still count as using no more.
_SYSTEM_SHARE = 0.1
# Above 100%, jobs only take turns, but a service loses what it uses beyond its request. So a node with such services
# has a lower ceiling: by this much at most, and by all of it once they use _MUCH_EXPOSED of the node beyond requests.
_SERVICE_MARGIN = 0.2
_MUCH_EXPOSED = 0.05


def beside_services(ceiling: float, exposed: Floats | float = _MUCH_EXPOSED) -> Floats:
    """The ceiling of a node on which services use this share beyond their requests. It is never lowered below 1."""
    margin = min(_SERVICE_MARGIN, max(ceiling - 1, 0.0))
    return np.asarray(ceiling - margin * np.minimum(exposed / _MUCH_EXPOSED, 1.0))


@dataclass(frozen=True, slots=True)
class FirmLoad:
    """Of the pods of one priority and above, by slot, as shares of each node."""

    used: Floats  # measured, declared or learnt, but not guessed
    requested: Floats
    exposed: Floats | float = 0.0  # what pods that do not end use beyond their requests
    passing: Floats | float = 0.0  # all the load of pods that end, whatever their priority

    def within(self, ceiling: Floats | float, used: Floats | float = 0.0, requested: Floats | float = 0.0) -> Mask:
        """The nodes on which this much more holds nobody back.

        Pods that use no more than they request are owed their room, unless a ceiling below 1 asks for headroom.
        """
        owed = np.where(np.greater_equal(ceiling, 1), self.requested + requested + _SYSTEM_SHARE, 0.0)
        return np.asarray(self.used + used <= np.maximum(ceiling, owed) + ROUNDING)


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
