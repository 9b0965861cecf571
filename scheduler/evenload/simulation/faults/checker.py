"""Holds a round's answers to the promise. It shares no arithmetic with the agents, and its own is exact."""

from collections.abc import Sequence
from fractions import Fraction

from evenload.consensus.peer import Inputs

Levels = Sequence[float | None]  # by member


def true_level(work: float, loads: Sequence[float], capacities: Sequence[float]) -> float:
    """Pour the work in, raising the water from one node's utilisation to the next, until it runs out."""
    floors = sorted((Fraction(u) / Fraction(c), Fraction(c)) for u, c in zip(loads, capacities, strict=True) if c > 0)
    if not floors:
        raise ValueError("there is no level: no node has any capacity")
    left = Fraction(work)
    (level, surface), *higher = floors
    for floor, capacity in higher:
        needed = (floor - level) * surface
        if needed > left:
            break
        level, surface, left = floor, surface + capacity, left - needed
    return float(level + left / surface)


class Checker:
    def __init__(self, inputs: Sequence[Inputs]) -> None:
        self.epsilon = inputs[0].epsilon
        self.level = true_level(sum(i.share for i in inputs), [i.load for i in inputs], [i.capacity for i in inputs])
        self.balance_level: float | None = None
        if inputs[0].survey:
            pool = [(Fraction(i.load), Fraction(i.capacity)) for i in inputs if i.capacity > 0]
            self.balance_level = float(sum(load for load, _ in pool) / sum(capacity for _, capacity in pool))

    def error(self, level: float) -> float:
        """The distance from the true level, in units of ε."""
        return abs(level - self.level) / self.epsilon

    def wrong_stop(self, levels: Levels, balance_levels: Levels | None = None) -> str | None:
        """What is wrong with the levels reported so far, if anything. None stands for a peer that still runs."""
        wrong = self._wrong("level", levels, self.level)
        if wrong or self.balance_level is None or balance_levels is None:
            return wrong
        if [level is None for level in levels] != [level is None for level in balance_levels]:
            return "a node stopped with only one of the two levels of a survey"
        return self._wrong("balance level", balance_levels, self.balance_level)

    def failure(self, levels: Levels, balance_levels: Levels | None = None) -> str | None:
        """What is wrong with a round that is over, if anything."""
        running = levels.count(None)
        unfinished = f"{running} of {len(levels)} nodes never stopped" if running else None
        return self.wrong_stop(levels, balance_levels) or unfinished

    def _wrong(self, name: str, levels: Levels, truth: float) -> str | None:
        reported = {member: level for member, level in enumerate(levels) if level is not None}
        for member, level in reported.items():
            if not (error := abs(level - truth) / self.epsilon) < 1:  # written so that NaN fails
                return f"node {member} stopped at {level!r}, {error:.3g} ε from the {name} {truth!r}"
        if len(distinct := set(reported.values())) > 1:
            return f"the nodes stopped at {len(distinct)} different {name}s, {min(distinct)!r} to {max(distinct)!r}"
        return None
