"""How long one slow agent holds a round up. Internal."""

import itertools
import random
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from evenload.consensus.overlay import with_guests
from evenload.simulation.experiments.cost import AGENT_EPSILON, JITTER, model_cluster
from evenload.simulation.experiments.report import Progress, Report, Row, silent
from evenload.simulation.faults.network import checked
from evenload.simulation.faults.scenario import Faults, Scenario, compact, overlay_links


def slow_agent(
    *,
    nodes: Sequence[int] = (20, 100),
    trials: int = 20,
    epsilon: float = AGENT_EPSILON,
    loss: float = 0.01,
    seed: int = 0,
    progress: Progress = silent,
) -> Report:
    """the length of a round in which one agent's links are 100 times slower, as it mixes and as a guest"""
    delays: dict[tuple[int, str], list[float]] = {}
    for size, trial in progress(list(itertools.product(nodes, range(seed, seed + trials)))):
        inputs = model_cluster(size, "uniform", "large", False, epsilon, trial)
        slow = frozenset({random.Random(trial).randrange(size)})
        anywhere = Faults(loss=loss, jitter=JITTER, stragglers=slow, operator_delays=True)
        last = replace(anywhere, stragglers=frozenset({size - 1}))
        ways = {
            "mixes": Scenario(trial, overlay_links(size), inputs, anywhere),
            "is a guest": Scenario(trial, with_guests(overlay_links(size - 1), [0]), compact(inputs), last),
        }
        for way, scenario in ways.items():
            delays.setdefault((size, way), []).append(checked(scenario).time / anywhere.slowdown)
    rows: list[Row] = [
        {"nodes": size, "slowAgent": way, "medianDelays": float(np.median(each)), "worstDelays": max(each)}
        for (size, way), each in delays.items()
    ]
    return Report(rows, ["From the operator's orders to the last answer, in mean latencies of a slow link."])
