"""Single runs of the paper, step by step."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from evenload.simulation.experiments.plots import draw_traces
from evenload.simulation.experiments.report import Progress, Report, Row, silent
from evenload.simulation.paper import graphs, statistics
from evenload.simulation.paper.algorithms import EPSILON, STOPS, Run, run
from evenload.simulation.paper.cells import Cell
from evenload.simulation.paper.graphs import GraphMaker, random_digraph


def five_nodes(
    *, delay: Sequence[int] = (0, 4, 9), epsilon: float = EPSILON, seed: int = 0, progress: Progress = silent
) -> Report:
    """the five-node example, synchronous and with delays"""
    graph, rows, shown = graphs.five_nodes(), [], {}
    for bound in progress(delay):
        runs = {
            stop: run(graph, [1, 2, 3, 4, 5], np.ones(5), delay=bound, stop=stop, epsilon=epsilon, seed=seed)
            for stop in STOPS
        }
        counts: Row = {stop: each.iterations if each.stopped else None for stop, each in runs.items()}
        rows.append({"delay": bound, "window": runs["printed"].window, **counts})
        shown[f"Algorithm 2, τ = {bound}" if bound else "Algorithm 1"] = runs["printed"]
    notes = ["Iterations under each rule. The graph is ours: the paper's text says only that its diameter is 4."]
    return Report(rows, notes, draw=lambda figure: draw_traces(figure, shown, epsilon))


def trace(
    *,
    nodes: Sequence[int] = (1000,),
    delay: Sequence[int] = (1,),
    graph: GraphMaker = random_digraph,
    epsilon: float = EPSILON,
    seed: int = 0,
    progress: Progress = silent,
) -> Report:
    """the ratios of 1,000 nodes at every step, until Algorithm 2 stops"""
    rows: list[Row] = []
    shown = {}
    for size, bound in progress(list(itertools.product(nodes, delay))):
        each = Cell(size, bound, "printed", epsilon, graph).trial(seed)
        shown[_title(each, bound)] = each
        for step, errors in enumerate(each.ratios - each.level):
            low, high = float(errors.min()), float(errors.max())
            extremes = {"minLessLevel": low, "maxLessLevel": high, "spread": high - low}
            rows.append({"nodes": size, "delay": bound, "step": step, **extremes})
    return Report(rows, draw=lambda figure: draw_traces(figure, shown, epsilon), failure=_unfinished(shown))


def violations(
    *,
    nodes: Sequence[int] = (20, 50),
    delay: Sequence[int] = (10, 20),
    trials: int = 100,
    graph: GraphMaker = random_digraph,
    seed: int = 0,
    progress: Progress = silent,
) -> Report:
    """ratios that leave the range of the check before: min and max are not monotonic"""
    cells = [Cell(size, bound, graph=graph) for size in nodes for bound in delay]
    rows: dict[Cell, Row] = {}
    worst: dict[Cell, tuple[int, Run]] = {}
    for number, setup in progress(list(itertools.product(range(trials), dict.fromkeys(cells)))):
        each = setup.trial(seed, number)
        count = int(statistics.violations(each).sum())
        row = rows.setdefault(setup, {"nodes": len(each.answers), "delay": setup.delay, "trials": trials})
        found = {
            "trialsViolating": count > 0,
            "violations": count,
            "violationsWithHistory": int(statistics.violations(each, memory=setup.delay).sum()),
        }
        row.update({key: row.get(key, 0) + value for key, value in found.items()})
        if setup not in worst or count > worst[setup][0]:
            worst[setup] = count, each
    shown = {_title(each, setup.delay): each for setup, (_, each) in worst.items()}
    notes = ["With history, the range also covers the τ steps before the check, and so all mass in flight."]
    return Report(list(rows.values()), notes, draw=lambda figure: draw_traces(figure, shown, EPSILON))


def _title(each: Run, delay: int) -> str:
    return f"{len(each.answers):,} nodes, D = {each.window // (1 + delay)}, τ = {delay}"


def _unfinished(runs: Mapping[str, Run]) -> str | None:
    return next((f"the run of {title} had not stopped" for title, each in runs.items() if not each.stopped), None)
