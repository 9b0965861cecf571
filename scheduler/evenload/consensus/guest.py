"""A slow agent's whole part in a round: it hands its numbers to a host, which mixes them as its own. Internal."""

from evenload.consensus.overlay import Links
from evenload.consensus.peer import AnyMessage, Handover, Inputs, Message, Peer


class Guest:
    """Has the methods of `Peer`, and asks the same of its caller. It never learns the level."""

    level: float | None = None
    balance_level: float | None = None
    latest: Message | None = None

    def __init__(self, links: Links, inputs: Inputs) -> None:
        self.links = links
        self.iterations = 0
        self._handover = Handover(links.member, inputs.share, inputs.load, inputs.capacity)

    def start(self) -> list[AnyMessage]:
        self.iterations += 1
        return [self._handover]

    def receive(self, message: AnyMessage) -> list[AnyMessage]:
        return []

    def awaited(self) -> list[int]:
        return []

    def to_repeat(self) -> AnyMessage | None:
        return self._handover


Member = Peer | Guest


def member_for(links: Links, inputs: Inputs) -> Member:
    return Guest(links, inputs) if links.is_guest else Peer(links, inputs)
