"""Many trials of the paper's set-up, by size and delay."""

import itertools
import time
from collections.abc import Sequence
from statistics import fmean

from evenload.simulation.experiments.plots import draw_lines
from evenload.simulation.experiments.report import Progress, Report, Row, silent
from evenload.simulation.paper.algorithms import EPSILON, MAX_ITERATIONS, Stop
from evenload.simulation.paper.cells import Cell, published
from evenload.simulation.paper.graphs import GraphMaker, random_digraph
from evenload.simulation.paper.statistics import convergence

_MATCH = 0.2
_DELAY_AXIS = ("delay", "delay bound τ")
_ITERATIONS = "mean iterations (circles: published)"


def cell(
    *,
    nodes: Sequence[int] = (200,),
    delay: Sequence[int] = (5,),
    trials: int = 10,
    stop: Stop = "spread",
    graph: GraphMaker = random_digraph,
    epsilon: float = EPSILON,
    max_iterations: int = MAX_ITERATIONS,
    seed: int = 0,
    progress: Progress = silent,
) -> Report:
    """one cell of the paper's set-up, or one for each size and delay listed (the default)"""
    cells = [Cell(size, bound, stop, epsilon, graph, max_iterations) for size in nodes for bound in delay]
    measured = _measure(cells, trials, seed, progress)
    rows = [_iterations_row(setup, measured[setup]) for setup in cells]
    return Report(
        rows,
        summary={"stop": stop, "meanIterations": fmean(row["meanIterations"] for row in rows)},
        draw=lambda figure: draw_lines(figure, rows, _DELAY_AXIS, "nodes", {"meanIterations": "mean iterations"}),
        failure=_unfinished(measured),
    )


def delays(
    *, trials: int = 10, graph: GraphMaker = random_digraph, seed: int = 0, progress: Progress = silent
) -> Report:
    """20 to 600 nodes by delays of 1 to 30, beside the published means"""
    return _beside_published("delays", trials, graph, seed, progress)


def datacenter(
    *, trials: int = 10, graph: GraphMaker = random_digraph, seed: int = 0, progress: Progress = silent
) -> Report:
    """20 to 10,000 nodes by delays of 1 to 5, beside the published means"""
    return _beside_published("datacenter", trials, graph, seed, progress)


def statistics(
    *,
    nodes: Sequence[int] = (20, 200, 500, 1000, 5000, 10_000),
    delay: Sequence[int] = (1, 5),
    trials: int = 5,
    graph: GraphMaker = random_digraph,
    epsilon: float = EPSILON,
    seed: int = 0,
    progress: Progress = silent,
) -> Report:
    """when the first, the average and the last node converge, and how often one leaves ε again"""
    cells = [Cell(size, bound, "spread", epsilon, graph) for size in nodes for bound in delay]
    measured = _measure(cells, trials, seed, progress)
    panels = {
        "min": "min: the first node converges",
        "max": "max: all have converged",
        "mean": "mean",
        "window": "window: max − min",
        "leaves": "times a node leaves ε again",
    }
    rows = [
        {"nodes": setup.nodes, "delay": setup.delay, **{key: fmean(run[key] for run in runs) for key in panels}}
        for setup, runs in measured.items()
    ]
    return Report(
        rows,
        ["Steps, as means over the trials. A node has converged while its ratio is within ε of the level."],
        draw=lambda figure: draw_lines(figure, rows, ("nodes", "nodes"), "delay", panels),
        failure=_unfinished(measured),
    )


def _beside_published(sweep: str, trials: int, graph: GraphMaker, seed: int, progress: Progress) -> Report:
    theirs = {Cell(known.nodes, known.delay, graph=graph): known for known in published() if known.sweep == sweep}
    measured = _measure(list(theirs), trials, seed, progress)
    rows = []
    for setup, known in theirs.items():
        row = _iterations_row(setup, measured[setup])
        ratio = row["meanIterations"] / known.iterations
        rows.append({**row, "published": known.iterations, "ratio": ratio, "publishedSeconds": known.seconds})
    matches = sum(abs(row["ratio"] - 1) <= _MATCH for row in rows)
    panels = {"meanIterations": _ITERATIONS, "seconds": "seconds a trial", "secondsPerIteration": "seconds a step"}
    plotted = [{**row, "secondsPerIteration": row["seconds"] / row["meanIterations"]} for row in rows]
    return Report(
        rows,
        [f"{matches} of {len(rows)} cells are within {_MATCH:.0%} of the published mean."],
        {"cells": len(rows), "matches": matches},
        lambda figure: draw_lines(figure, plotted, _DELAY_AXIS, "nodes", panels),
        _unfinished(measured),
    )


def _measure(cells: Sequence[Cell], trials: int, seed: int, progress: Progress) -> dict[Cell, list[Row]]:
    measured: dict[Cell, list[Row]] = {setup: [] for setup in cells}
    for number, setup in progress(list(itertools.product(range(trials), measured))):
        started = time.perf_counter()
        run = setup.trial(seed, number)
        seconds = time.perf_counter() - started
        converged = convergence(run, setup.epsilon)
        measured[setup].append(
            {
                "stopped": run.stopped,
                "iterations": run.iterations,
                "window_length": run.window,
                "error": run.error / setup.epsilon,
                "seconds": seconds,
                "min": converged.first,
                "max": converged.last,
                "mean": converged.mean,
                "window": converged.window,
                "leaves": converged.leaves,
            }
        )
    return measured


def _iterations_row(setup: Cell, runs: Sequence[Row]) -> Row:
    return {
        "nodes": setup.nodes,
        "delay": setup.delay,
        "diameter": fmean(run["window_length"] for run in runs) / (1 + setup.delay),
        "meanIterations": fmean(run["iterations"] for run in runs),
        "worstErrorInEpsilons": max(run["error"] for run in runs),
        "seconds": fmean(run["seconds"] for run in runs),
    }


def _unfinished(measured: dict[Cell, list[Row]]) -> str | None:
    limits = [setup.max_iterations for setup, runs in measured.items() for run in runs if not run["stopped"]]
    return f"{len(limits)} of the trials had not stopped after {limits[0]:,} iterations" if limits else None
