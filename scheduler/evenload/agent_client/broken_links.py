"""Finding out who holds up a round, from the agents' progress reports. Pure."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Position:
    step: tuple[int, int]  # pass and depth
    awaited: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Cut:
    """A link that does not deliver."""

    sender: str
    receiver: str


def blame_cuts(positions: Mapping[str, Position], answered: Collection[str]) -> dict[str, Cut]:
    """Few nodes without which no cut link is left, each with a cut that must heal before it returns."""
    cuts = [
        Cut(sender, receiver)
        for receiver, position in positions.items()
        if receiver not in answered
        for sender in position.awaited
        if sender in answered or (sender in positions and positions[sender].step >= position.step)
    ]
    blamed = {}
    while cuts:
        ((node, _),) = Counter(end for cut in cuts for end in (cut.receiver, cut.sender)).most_common(1)
        blamed[node] = next(cut for cut in cuts if node in (cut.sender, cut.receiver))
        cuts = [cut for cut in cuts if node not in (cut.sender, cut.receiver)]
    return blamed
