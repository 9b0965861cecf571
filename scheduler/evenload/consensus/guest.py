"""A slow agent's part in a round: it hands its numbers to a host, which mixes them as its own, and hears the result.

Internal.
"""

from evenload.consensus.overlay import Links
from evenload.consensus.peer import AnyMessage, Handover, Inputs, Message, Peer, Verdict


class Guest:
    """Has the methods of `Peer`, and asks the same of its caller."""

    def __init__(self, links: Links, inputs: Inputs) -> None:
        self.links = links
        self.level: float | None = None
        self.balance_level: float | None = None
        self.latest: Message | None = None  # it never mixes
        self.iterations = 0
        self._handover = Handover(links.member, inputs.share, inputs.load, inputs.capacity)

    def start(self) -> list[AnyMessage]:
        self.iterations += 1
        return [self._handover]

    def receive(self, message: AnyMessage) -> list[AnyMessage]:
        if self.level is None and isinstance(message, Verdict) and message.sender in self.links.receivers:
            self.level, self.balance_level = message.level, message.balance_level
            self.iterations += 1
        return []

    def recipients(self, message: AnyMessage) -> tuple[int, ...]:
        return self.links.receivers

    def repeats(self) -> list[AnyMessage]:
        return [self._handover] if self.level is None else []

    def awaited(self) -> list[int]:
        """Nobody: a host is silent for a whole round, so its silence does not show a broken link."""
        return []


Member = Peer | Guest


def member_for(links: Links, inputs: Inputs) -> Member:
    return Guest(links, inputs) if links.is_guest else Peer(links, inputs)
