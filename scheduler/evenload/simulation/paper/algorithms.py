"""Ratio consensus under three stopping rules. With a delay bound of 0, Algorithm 2 is Algorithm 1."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from evenload.consensus.waterfill import Vector
from evenload.simulation.paper.digraph import Digraph
from evenload.simulation.paper.mixing import Delays, Mixing, random_delays

Stop = Literal["spread", "printed", "certified"]
STOPS: tuple[Stop, ...] = get_args(Stop)
EPSILON = 1e-5
MAX_ITERATIONS = 4000  # the paper's
MAX_DELAY = 1000


@dataclass(frozen=True, slots=True)
class Run:
    stopped: bool  # False if it ran into the limit on iterations
    iterations: int  # ticks of the common clock until the last node stopped
    window: int  # (1 + τ)·D, the ticks from one check to the next
    level: float  # Σy / Σz
    answers: Vector  # each node's, when it stopped
    ratios: Vector  # one row for the start and one for each step

    @property
    def error(self) -> float:
        return float(np.abs(self.answers - self.level).max())


def run(
    graph: Digraph,
    y: ArrayLike,
    z: ArrayLike,
    *,
    delay: int = 0,
    stop: Stop = "printed",
    epsilon: float = EPSILON,
    seed: int | np.random.Generator = 0,
    delays: Delays | None = None,
    max_iterations: int = MAX_ITERATIONS,
) -> Run:
    """Start each node from its work y and capacity z. Delays up to `delay` come from `delays`, else from the seed."""
    work, capacity = np.asarray(y, dtype=float), np.asarray(z, dtype=float)
    if not work.shape == capacity.shape == (graph.size,):
        raise ValueError(f"y and z need one value for each of the {graph.size} nodes")
    if not (np.isfinite(work).all() and np.isfinite(capacity).all() and (capacity > 0).all()):
        raise ValueError("y and z must be finite, and z above 0")
    if stop not in STOPS or not epsilon > 0 or not 0 <= delay <= MAX_DELAY:
        raise ValueError(f"stop must be one of {STOPS}, epsilon above 0, and delay from 0 to {MAX_DELAY}")
    delays = delays or random_delays(delay, np.random.default_rng(seed))
    window, level = (1 + delay) * graph.diameter, float(work.sum() / capacity.sum())
    if stop == "certified":
        in_step = Mixing(graph, work, capacity, 0, random_delays(0, np.random.default_rng()))
        stopped, ticks, ratios = _run_certified(in_step, graph, delays, epsilon, max_iterations)
        answers = ratios[-1]
        if stopped:
            certified = ratios[-1 - graph.diameter]
            answers = np.full(graph.size, (certified.min() + certified.max()) / 2)
        return Run(stopped, ticks, window, level, answers, np.array(ratios))
    mixing = Mixing(graph, work, capacity, delay, delays)
    stopped, ratios = _run_with_checks(mixing, window, stop, epsilon, max_iterations)
    return Run(stopped, len(ratios) - 1, window, level, ratios[-1], np.array(ratios))


def _run_with_checks(mixing: Mixing, window: int, stop: Stop, epsilon: float, limit: int) -> tuple[bool, list[Vector]]:
    """`printed` tests the m and M flooded since the last check. `spread` looks at all ratios now, as no node can."""
    ratios = [mixing.ratios]
    for tick in range(1, limit + 1):
        mixing.step()
        ratios.append(mixing.ratios)
        if tick % window == 0:
            spread = mixing.known_spread().max() if stop == "printed" else np.ptp(mixing.ratios)
            if spread < epsilon:
                return True, ratios
            if stop == "printed":
                mixing.restart_extremes(mixing.ratios, mixing.ratios)
    return False, ratios


def _run_certified(
    in_step: Mixing, graph: Digraph, delays: Delays, epsilon: float, limit: int
) -> tuple[bool, int, list[Vector]]:
    """What `Peer` does on links that keep order: a node steps once it has its senders' messages of the step before.

    So delays change when a step happens and not what it computes, and D steps later every node knows its spread.
    """
    ratios = [in_step.ratios]
    clocks = np.zeros(graph.size, dtype=np.intp)
    while len(ratios) <= graph.diameter or np.ptp(ratios[-1 - graph.diameter]) >= epsilon:
        if clocks.max() >= limit:
            return False, limit, ratios
        sent = clocks + 1
        for senders, targets in graph.blocks():
            np.maximum.at(clocks, targets, sent[senders].repeat(graph.degrees[senders]) + delays(len(targets)))
        in_step.step()
        ratios.append(in_step.ratios)
    return True, int(clocks.max()), ratios
