"""The one score by which pods are placed, moved and swapped. Internal.

Rank by rank, only the best candidates stay. So no amount of a later rank makes up for an earlier one, and a promise
holds whatever the sizes of the nodes and pods. Three ranks measure load, and let nearly the best stay too.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from evenload.placement.fitting.ceiling import ROUNDING
from evenload.placement.fitting.terms import TERMS
from evenload.placement.fitting.terms.memory_shortage import NEARLY_FULL
from evenload.placement.fitting.terms.term import Case, Rank
from evenload.placement.index.node_table import Floats, Integers

EQUAL = 1e-3  # utilisations this close are the same to any probe
LOAD_RANKS = (Rank.MEMORY_SHORTAGE, Rank.OVERLOAD, Rank.LOAD)
PROMISE_RANKS = (Rank.TAINTS, Rank.DEADLINE, Rank.WISHES, Rank.REPLICAS, Rank.ENDPOINTS, Rank.NEIGHBOURS)

_SAME_MEMORY = 0.02
_BY_RANK = [(rank, [term for term in TERMS if term.rank is rank]) for rank in Rank]


class Score:
    """The terms' verdict on one case. Each rank is worked out only when it is reached."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.local = True  # whether every term that has given an opinion is
        self._load = case.heat

    def ranks(self, down_to: Rank | None = None) -> Iterator[tuple[Rank, Floats]]:
        """The cost of each slot, for each rank in which a term has an opinion."""
        case = self.case
        for rank, terms in _BY_RANK:
            total = None
            for term in terms:
                if (cost := term.cost(case)) is not None:
                    total = cost if total is None else total + cost
                    self.local &= term.local
            if total is not None:
                yield rank, total
            if rank is down_to:
                return

    def best(self, slots: Integers) -> Integers:
        """Those of the slots that nothing tells apart from the best. There must be at least one."""
        return self.narrow(self.ranks(), slots)

    def sift(self, ranks: Iterable[tuple[Rank, Floats]], candidates: Integers) -> Integers:
        """Those that survive each of these ranks."""
        for rank, costs in ranks:
            if rank is Rank.LOAD:
                self._load = costs
            candidates = self.survivors(rank, costs, candidates)
            if len(candidates) == 1:
                break
        return candidates

    def narrow(self, ranks: Iterable[tuple[Rank, Floats]], candidates: Integers) -> Integers:
        candidates = self.sift(ranks, candidates)
        if len(candidates) == 1:
            return candidates
        # The tolerance was for the small terms. What they leave open, load settles.
        ends = self._load[candidates]
        step = 0.0 if self.case.weightless else self.case.steps[candidates[ends.argmin()]]
        return candidates.compress(ends <= ends.min() + min(EQUAL, step / 2))

    def least_memory_first(self, equals: Integers) -> Integers:
        """Between nodes that the score cannot tell apart, the share of memory that is requested decides."""
        return equals[self.case.requested_share("memory")[equals].argsort(kind="stable")]

    def survivors(self, rank: Rank, costs: Floats, candidates: Integers) -> Integers:
        own = costs.take(candidates)
        limit = float(own[own.argmin()])  # several times as quick as min
        if rank is Rank.LOAD:
            limit += self.case.tolerance
        elif rank is Rank.OVERLOAD:
            limit = max(limit + self.case.tolerance, self.case.board.comfort)
        elif rank is Rank.MEMORY_SHORTAGE:
            limit = max(limit + _SAME_MEMORY, NEARLY_FULL)
        return candidates.compress(own <= limit + ROUNDING)


def favours_swap(first: Case, second: Case, here: int, there: int) -> bool:
    """Whether `first` there and `second` here is no worse than the other way round. Neither may be on the board."""
    score = Score(first)
    of_first, of_second = dict(score.ranks()), dict(Score(second).ranks())
    nothing = np.zeros(len(first.heat))
    ranks = []
    for rank in Rank:
        if rank in of_first or rank in of_second:
            # Load is judged by the worse of the two nodes, and everything else by the sum.
            combine = np.maximum if rank in LOAD_RANKS else np.add
            both = nothing.copy()  # each arrangement stands in the slot that it gives to `first`
            both[[here, there]] = combine(
                of_first.get(rank, nothing)[[here, there]], of_second.get(rank, nothing)[[there, here]]
            )
            ranks.append((rank, both))
    return there in score.narrow(ranks, np.array([here, there]))
