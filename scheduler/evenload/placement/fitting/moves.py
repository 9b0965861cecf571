"""Which running pod is best moved off a node, and where its replacement would go. Internal.

A move never leaves a promise or a wish worse kept, and off a hot node it lowers the hotter of the two nodes. So moves
come to an end while load stands still.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from evenload.placement import rules
from evenload.placement.fitting.board import Board, PodToPlace
from evenload.placement.fitting.ceiling import ROUNDING
from evenload.placement.fitting.choice import choose
from evenload.placement.fitting.score import PROMISE_RANKS, Score
from evenload.placement.fitting.terms.memory_shortage import NEARLY_FULL
from evenload.placement.fitting.terms.term import Case, Rank
from evenload.placement.index.node_table import Mask
from evenload.placement.pod import Pod

CLEARLY_COOLER = 0.05  # than the source is, the destination must end. Raising it gives fewer moves
_LEAST_GAIN = 0.01  # less is not worth a restart
_SAME_GAIN = 0.005
_TRIES = 6  # pods of one node that are put to the rules and the score, for one move
_MOST_COST = {Rank.HEALTH: 0.0, Rank.MEMORY_SHORTAGE: NEARLY_FULL, Rank.TAINTS: 0.0, Rank.SPARE: 0.0}


class Candidate(NamedTuple):
    pod: Pod  # bound
    cores: float  # in use
    demand: float  # the same, as cycles in a horizon


@dataclass(frozen=True, slots=True)
class Move:
    pod: Pod
    cores: float
    source: str
    destination: str
    source_before: float  # these four are utilisations
    source_after: float
    destination_before: float
    destination_after: float
    level: float | None  # that the source is above. None if the source is being emptied


class MoveSearch:
    """Each move that is found counts for the next. It writes to the cluster, so use it in a trial."""

    def __init__(self, board: Board, destinations: Mask, tolerance: float) -> None:
        self.destinations = destinations
        self.tries = 0
        self._board = board
        self._tolerance = tolerance

    def cool(self, source: int, candidates: Iterable[Candidate], level: float) -> Move | None:
        """The move that does most for the hotter of its two nodes. Of equal ones, that of the least pod."""
        board, heat = self._board, float(self._board.heat[source])
        others, rates = board.heat[self.destinations], board.per_cycle[self.destinations]

        def gain(candidate: Candidate, destination_after: float) -> float:
            left = heat - candidate.demand * board.per_cycle[source]
            return heat - max(float(left), destination_after, level)

        hopes = [(gain(each, (others + each.demand * rates).min(initial=np.inf)), each) for each in candidates]
        hopes = [(hope, each) for hope, each in hopes if hope >= _LEAST_GAIN]
        hopes.sort(key=lambda pair: (-round(pair[0] / _SAME_GAIN), pair[1].pod.priority, pair[1].demand))
        best, best_gain = None, _LEAST_GAIN - _SAME_GAIN
        for hope, candidate in hopes[:_TRIES]:
            if hope < best_gain + _SAME_GAIN:
                break
            if (slot := self._destination(candidate, source, heat - CLEARLY_COOLER)) is not None:
                found = gain(candidate, board.heat[slot] + candidate.demand * board.per_cycle[slot])
                if found >= best_gain + _SAME_GAIN:
                    best, best_gain = (candidate, slot), found
        return None if best is None else self._make(*best, source, level)

    def empty(self, source: int, candidates: Iterable[Candidate], most_heat: float) -> Move | None:
        """The largest pod that has somewhere to go, since small ones fit into what it leaves."""
        by_shape = {each.pod.shape: each for each in sorted(candidates, key=lambda each: each.demand, reverse=True)}
        for candidate in list(by_shape.values())[: 4 * _TRIES]:
            if (slot := self._destination(candidate, source, most_heat)) is not None:
                return self._make(candidate, slot, source, None)
        return None

    def _destination(self, candidate: Candidate, source: int, most_heat: float) -> int | None:
        board, task = self._board, _replacement(candidate)
        self.tries += 1
        with board.cluster.without(candidate.pod):
            case = Case(board, task, self._tolerance)
            allowed = self.destinations & (case.heat <= most_heat) & rules.feasible(task.pod, board.cluster)
            allowed[source] = False
            for rank, costs in Score(case).ranks(down_to=Rank.SPARE) if allowed.any() else ():
                if rank in _MOST_COST or rank in PROMISE_RANKS:
                    allowed &= costs <= _MOST_COST.get(rank, costs[source]) + ROUNDING
            return choose(board, task, allowed, self._tolerance)[0] if allowed.any() else None

    def _make(self, candidate: Candidate, slot: int, source: int, level: float | None) -> Move:
        board, pod, task = self._board, candidate.pod, _replacement(candidate)
        source_before, destination_before = board.heat[[source, slot]].tolist()
        board.cluster.remove_pod(pod.uid)
        board.count(task, source, -1)
        board.place(task, slot)
        source_after, destination_after = np.maximum(board.heat[[source, slot]], 0.0).tolist()
        nodes = pod.node_name or "", board.placements[task].node
        return Move(
            pod, candidate.cores, *nodes, source_before, source_after, destination_before, destination_after, level
        )


def _replacement(candidate: Candidate) -> PodToPlace:
    pod = replace(candidate.pod, node_name=None)
    return PodToPlace(pod, candidate.demand, forced=True, ends=pod.traits.ends)
