"""What a run leaves behind for the checker, and what the checker answers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

Json = dict[str, Any]


class Change(NamedTuple):
    """One write to a Pod, a Node, a budget or the Lease. Versions are etcd's revisions, so they order all kinds."""

    version: int
    deleted: bool
    obj: Json


class Sending(NamedTuple):
    """A binding leaves an operator, whose watches had by then given it every change up to these versions."""

    operator: str
    pods_version: int
    nodes_version: int
    sequence: int  # rises with each binding that this operator sends


class Inputs(NamedTuple):
    """What one agent brought to a round, in cycles. A node that only relays has no capacity."""

    share: float
    load: float
    capacity: float


class Accepted(NamedTuple):
    """A round that an operator took for a consensus."""

    level: float
    agents: int


class Calm(NamedTuple):
    """A moment at which all faults were over, and the scheduler had been given time to finish."""

    version: int
    reservations: int  # by the leader's own metric


@dataclass
class Evidence:
    epsilon: float
    history: Sequence[Change] = ()
    sendings: Mapping[tuple[str, str, str], Sending] = field(default_factory=dict)  # by round, pod uid and node
    inputs: Mapping[str, Mapping[str, Inputs]] = field(default_factory=dict)  # by round, then node
    accepted: Mapping[str, Accepted] = field(default_factory=dict)  # by round
    calms: Sequence[Calm] = ()
    looked_up: Sequence[str] = ()  # the pods that an operator asked the API server for by name, in order
    evictions_an_hour: float = 0.0  # the cap, after its burst


class Finding(NamedTuple):
    kind: str
    detail: str
