"""Which agents are known to be slow, from how long their orders and answers are on the way. Pure. Internal."""

import math
from collections.abc import Mapping
from statistics import median_low

from evenload.protocol.messages import Answer

# An agent is late beyond this many times the median, and this much more. The operator's own queues spread the times
# of a large round up to about twice the median.
_TIMES_THE_MEDIAN = 3
_MARGIN_SECONDS = 0.02
_ROUNDS_IN_A_ROW = 3  # to become slow, and to stop being so
_SECONDS_BETWEEN_CHANGES = 60.0  # each gives most agents other neighbours, and so new connections


class Stragglers:
    def __init__(self) -> None:
        self.known: frozenset[str] = frozenset()
        self._streaks: dict[str, int] = {}  # rounds in a row in which an agent was not what `known` says
        self._changed_at = -math.inf

    def note(self, answers: Mapping[str, Answer], now: float) -> None:
        transits = {node: each.transit for node, each in answers.items() if each.transit is not None}
        if len(transits) <= 2:
            return
        limit = _TIMES_THE_MEDIAN * median_low(transits.values()) + _MARGIN_SECONDS
        late = {node for node, transit in transits.items() if transit > limit}
        surprising = late ^ (self.known & transits.keys())
        streaks = {node: streak for node, streak in self._streaks.items() if node not in transits}
        self._streaks = streaks | {node: self._streaks.get(node, 0) + 1 for node in surprising}
        changing = {node for node in surprising if self._streaks[node] >= _ROUNDS_IN_A_ROW}
        if changing and now - self._changed_at >= _SECONDS_BETWEEN_CHANGES:
            self.known ^= changing
            self._streaks = {node: streak for node, streak in self._streaks.items() if node not in changing}
            self._changed_at = now

    def forget(self, now: float) -> None:
        """After a round has failed. A broken link is only found between agents that both mix."""
        if self.known:
            self.known, self._streaks, self._changed_at = frozenset(), {}, now
