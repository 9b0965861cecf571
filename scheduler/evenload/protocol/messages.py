"""The order that starts a round on one agent, and its answer. `proto/` documents the fields."""

from collections.abc import Mapping
from dataclasses import dataclass

from evenload.consensus.overlay import Links
from evenload.load.meter import Reading, Terms
from evenload.load.work import PodEntry, Usage


@dataclass(frozen=True, slots=True)
class PodChanges:
    added: tuple[PodEntry, ...] = ()
    removed: tuple[str, ...] = ()
    replace: bool = False


@dataclass(frozen=True, slots=True)
class Order:
    round: str
    links: Links
    addresses: Mapping[int, str]  # of the receivers
    epsilon: float
    hint: float | None
    share: float
    promised: float
    relay: bool
    terms: Terms
    pods: PodChanges
    compact: bool = False
    survey: bool = False


@dataclass(frozen=True, slots=True)
class Answer:
    round: str
    level: float
    budget: float  # w_i* = z*·π_i − u_i, so negative above the level
    reading: Reading
    iterations: int
    messages: int
    usage: tuple[Usage, ...]
    balance_level: float | None = None  # after a survey: the paper's z* = Σu / Σπ
    balance_budget: float | None = None  # w_i* at that level
    transit: float | None = None  # the seconds that the order and the answer were on their way, as the operator saw it
