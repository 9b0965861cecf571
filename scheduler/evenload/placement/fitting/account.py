"""Each term's part in the choice of a node, in words. Internal."""

from dataclasses import dataclass

import numpy as np

from evenload.placement.fitting.score import PROMISE_RANKS, Score
from evenload.placement.fitting.terms import TERMS
from evenload.placement.fitting.terms.term import Case, Rank, Term
from evenload.placement.index.node_table import Floats, Integers, Mask

_LIMITS = (Rank.MEMORY_SHORTAGE, Rank.OVERLOAD)  # the ranks by which load beats a wish


@dataclass(frozen=True, slots=True)
class Part:
    term: str
    finding: str  # on the chosen node
    ruled_out: list[str]  # the nodes that lost by this term, the nearest miss first
    against: str | None  # its finding on the first of them


@dataclass(frozen=True, slots=True)
class LostWish:
    term: str
    node: str  # where the pod would go if no node were loaded
    finding: str  # on that node
    load: str  # what keeps the pod off it


@dataclass(frozen=True, slots=True)
class Account:
    node: str
    equals: list[str]  # other nodes that no term tells apart from it
    parts: list[Part]  # in order of precedence
    lost: list[LostWish]


def account(case: Case, feasible: Mask, favourite: int | None = None) -> Account:
    """Among equally good nodes it takes the `favourite`. `feasible` must not be empty."""
    score, slots = Score(case), np.flatnonzero(feasible)
    costs = {term: cost for term in TERMS if (cost := term.cost(case)) is not None}
    ranks = list(score.ranks())
    best = score.narrow(ranks, slots)
    chosen = favourite if favourite is not None and favourite in best else int(score.least_memory_first(best)[0])

    losers: dict[Term, list[int]] = {term: [] for term in costs}
    left = slots
    for rank, total in ranks:
        survivors = score.survivors(rank, total, left)
        _blame(rank, np.setdiff1d(left, survivors), chosen, costs, losers)
        left = survivors
    _blame(Rank.LOAD, np.setdiff1d(left, best), chosen, costs, losers)

    parts = []
    for term, cost in costs.items():
        lost = sorted(losers[term], key=lambda slot: cost[slot])
        # A term that sees all nodes alike played no part. The pod's own wishes and its load are of interest even so.
        if lost or term.rank in (Rank.WISHES, Rank.REPLICAS) or (term.rank is not Rank.OVERLOAD and cost[slots].any()):
            against = term.words(case, lost[0]) if lost else None
            parts.append(Part(term.name, term.words(case, chosen), _names(case, lost), against))
    equals = _names(case, [slot for slot in best.tolist() if slot != chosen])
    unloaded = score.narrow([each for each in ranks if each[0] not in _LIMITS], slots)
    return Account(_names(case, [chosen])[0], equals, parts, _lost(case, chosen, int(unloaded[0]), costs, losers))


def _blame(rank: Rank, slots: Integers, chosen: int, costs: dict[Term, Floats], losers: dict[Term, list[int]]) -> None:
    """Each slot lost by whichever term of the rank is furthest against it."""
    terms = [term for term in costs if term.rank is rank]
    worst = np.argmax([costs[term][slots] - costs[term][chosen] for term in terms], axis=0)
    for index, term in enumerate(terms):
        losers[term] += slots[worst == index].tolist()


def _lost(
    case: Case, chosen: int, wished: int, costs: dict[Term, Floats], losers: dict[Term, list[int]]
) -> list[LostWish]:
    limit = next((term for term in costs if term.rank in _LIMITS and wished in losers[term]), None)
    return [
        LostWish(term.name, _names(case, [wished])[0], term.words(case, wished), limit.words(case, wished))
        for term, cost in costs.items()
        if limit and term.rank in PROMISE_RANKS and cost[wished] < cost[chosen]
    ]


def _names(case: Case, slots: list[int]) -> list[str]:
    return [node.name for slot in slots if (node := case.cluster.nodes[slot])]
