"""Who sends to whom: a generalised de Bruijn digraph on members 0 to size - 1.

After k steps a member's mass lies evenly on degree**k consecutive members, wrapping around. So the diameter is
⌈log_degree size⌉, and each further step divides the remaining unevenness by the degree.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

DEGREE = 4


@dataclass(frozen=True, slots=True)
class Links:
    """One member's view of a strongly connected digraph. A member among its own receivers keeps that share."""

    member: int
    senders: tuple[int, ...]  # never the member itself
    receivers: tuple[int, ...]
    diameter: int
    guests: tuple[int, ...] = ()  # members outside the digraph, whose numbers this one mixes for them
    is_guest: bool = False  # then its one receiver is its host, and it has no senders


def diameter(size: int, degree: int = DEGREE) -> int:
    hops, reached = 0, 1
    while reached < size:
        hops, reached = hops + 1, reached * degree
    return hops


def links(member: int, size: int, degree: int = DEGREE) -> Links:
    if not 0 <= member < size or degree < 2:
        raise ValueError(f"there is no member {member} in an overlay of size {size} and degree {degree}")
    fanout = min(degree, size)
    receivers = tuple((member * fanout + turn) % size for turn in range(fanout))
    senders = ((member + lap * size) // fanout for lap in range(fanout))
    return Links(member, tuple(s for s in senders if s != member), receivers, diameter(size, degree))


def with_guests(digraph: Sequence[Links], hosts: Sequence[int]) -> list[Links]:
    """The digraph's members, and after them one guest of each of these hosts."""
    everyone = list(digraph)
    for guest, host in enumerate(hosts, len(digraph)):
        everyone[host] = replace(everyone[host], guests=(*everyone[host].guests, guest))
        everyone.append(Links(guest, (), (host,), 0, is_guest=True))
    return everyone
