"""One agent's part in one round: ratio consensus on running sums, with the certified stop.

Promise: under any delay, loss, duplication or reordering, a peer that reports a level is within ε of the true one,
and all peers of a round report the same one. `docs/design/algorithm.md` gives the argument.

The caller sends every message that `start` and `receive` return to all of `links.receivers` but the peer itself.
For the round to end, it must also send `latest` again whenever that may have been lost, even after the decision.
At least one peer must have capacity.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from evenload.consensus import waterfill
from evenload.consensus.overlay import Links
from evenload.consensus.waterfill import Vector


class Bounds(NamedTuple):
    """Over some parcels of one depth: the least and greatest level, and the most that the bins blur any one."""

    low: float
    high: float
    blur: float


# For a depth that a neighbour has checked and gone past: it decided nothing there, so nobody does.
_UNDECISIVE = Bounds(-math.inf, math.inf, 0.0)


@dataclass(frozen=True, slots=True)
class Message:
    sender: int
    pass_number: int
    bracket: tuple[float, float]  # where earlier passes showed the level to be
    depth: int  # also the sequence number within the pass
    sums: Vector  # of all mass sent on this link in this pass; the same for each of the sender's links
    bounds: tuple[Bounds, ...]  # bounds[h] covers the parcels of depth - h within h hops of the sender


@dataclass(frozen=True, slots=True)
class Inputs:
    share: float  # ℓ_i
    load: float  # u_i
    capacity: float  # π_i; 0 for a node that only relays
    epsilon: float
    hint: float | None = None  # a recent level, the same for all peers. It affects only the cost


class Peer:
    def __init__(self, links: Links, inputs: Inputs) -> None:
        self.links = links
        self.level: float | None = None
        self.latest: Message | None = None
        self.iterations = 0
        self._inputs = inputs
        self._keeps_share = links.member in links.receivers
        self._enter_pass(0, (0.0, math.inf))

    def start(self) -> list[Message]:
        """Call once, before `receive`."""
        return self._advance()

    def receive(self, message: Message) -> list[Message]:
        if self.level is not None or message.sender not in self._inbox or message.pass_number < self._pass_number:
            return []
        if message.pass_number > self._pass_number:
            self._enter_pass(message.pass_number, message.bracket)
        # Sums older than those taken would take mass back. No honest sender is further ahead, so the inbox is bounded.
        oldest = max(self._depth, self._taken[message.sender][0])
        if oldest <= message.depth <= self._depth + self.links.diameter + 1:
            self._inbox[message.sender][message.depth] = message
        return self._advance()

    def awaited(self) -> list[int]:
        """The senders that the next step still needs to hear from."""
        return [sender for sender, messages in self._inbox.items() if not messages]

    def _enter_pass(self, number: int, bracket: tuple[float, float]) -> None:
        self._pass_number = number
        self._bracket = bracket
        if number:
            self._candidates = waterfill.candidates_within(*bracket)
        else:
            self._candidates = waterfill.first_candidates(self._inputs.hint, self._inputs.epsilon)
        self._depth = -1
        self._sums: Vector = np.zeros(waterfill.MASS_SIZE)
        self._held = waterfill.mass_of(self._inputs.share, self._inputs.load, self._inputs.capacity, self._candidates)
        self._bounds: list[Bounds] = []
        self._inbox: dict[int, dict[int, Message]] = {sender: {} for sender in self.links.senders}
        self._taken = dict.fromkeys(self.links.senders, (-1, self._sums))  # depth and sums

    def _advance(self) -> list[Message]:
        sent = []
        while self.level is None and (self._depth < 0 or all(self._inbox.values())):
            if self._depth >= 0:
                self._take_in()
            self._depth += 1
            self.iterations += 1
            self._bounds.insert(0, self._own_bounds())
            if len(self._bounds) <= self.links.diameter or not self._conclude(self._bounds.pop()):
                sent.append(self._send())
        return sent

    def _take_in(self) -> None:
        hops = len(self._bounds)
        views: list[Sequence[Bounds]] = [self._bounds]
        for sender, messages in self._inbox.items():
            # The earliest, not the newest: in step, the overlay mixes at its best rate.
            message = messages.pop(self._depth, None) or messages[min(messages)]
            self._held = self._held + (message.sums - self._taken[sender][1])
            self._taken[sender] = message.depth, message.sums
            views.append(message.bounds[message.depth - self._depth :] + (_UNDECISIVE,) * hops)
        by_hop = (zip(*bounds, strict=True) for bounds in zip(*views, strict=False))
        self._bounds = [Bounds(min(lows), max(highs), max(blurs)) for lows, highs, blurs in by_hop]

    def _own_bounds(self) -> Bounds:
        low, high = waterfill.level_bounds(self._held, self._candidates)
        floor, ceiling = self._bracket
        low, high = min(max(low, floor), ceiling), max(min(high, ceiling), floor)
        return Bounds(low, high, high - low if low < high < math.inf else 0.0)

    def _conclude(self, everyone: Bounds) -> bool:
        """End the pass if these bounds, which are the same at every peer, allow it."""
        width = everyone.high - everyone.low
        if width < self._inputs.epsilon:
            self.level = (everyone.low + everyone.high) / 2
        elif width <= 2 * everyone.blur:
            # More mixing would not help: the bins are too coarse.
            self._enter_pass(self._pass_number + 1, (everyone.low, everyone.high))
        else:
            return False
        return True

    def _send(self) -> Message:
        part = self._held / len(self.links.receivers)
        self._sums = self._sums + part
        self._held = part if self._keeps_share else np.zeros(waterfill.MASS_SIZE)
        self.latest = Message(
            self.links.member, self._pass_number, self._bracket, self._depth, self._sums, tuple(self._bounds)
        )
        return self.latest
