"""Where the paper's stopping rule is wrong: the nodes' ratios can agree while mass of another ratio is in flight."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

from evenload.simulation.experiments.plots import draw_traces
from evenload.simulation.experiments.report import Progress, Report, Row, silent
from evenload.simulation.paper.algorithms import EPSILON, Stop
from evenload.simulation.paper.cells import Cell
from evenload.simulation.paper.graphs import GRAPHS


def early_stop(
    *,
    nodes: Sequence[int] = (2, 3, 4),
    delay: Sequence[int] = (5,),
    trials: int = 1000,
    epsilon: float = EPSILON,
    seed: int = 0,
    progress: Progress = silent,
) -> Report:
    """the printed rule stopping outside ε on small rings, and the certified rule on the same rings"""
    rules: tuple[Stop, ...] = ("printed", "certified")
    cells = [Cell(*key, epsilon, GRAPHS["ring"]) for key in itertools.product(nodes, delay, rules)]
    errors: dict[Cell, dict[int, float]] = {setup: {} for setup in cells}
    for trial_seed, setup in progress(list(itertools.product(range(seed, seed + trials), errors))):
        if (each := setup.trial(trial_seed)).stopped:
            errors[setup][trial_seed] = each.error / epsilon
    rows: list[Row] = [
        {
            "nodes": setup.nodes,
            "delay": setup.delay,
            "stop": setup.stop,
            "stops": len(by_seed),
            "outsideEpsilon": sum(error >= 1 for error in by_seed.values()),
            "worstErrorInEpsilons": max(by_seed.values(), default=0.0),
            "worstSeed": max(by_seed, key=by_seed.__getitem__, default=seed),
        }
        for setup, by_seed in errors.items()
    ]
    worst = max((row for row in rows if row["stop"] == "printed"), key=lambda row: row["worstErrorInEpsilons"])
    setup = Cell(worst["nodes"], worst["delay"], "printed", epsilon, GRAPHS["ring"])
    shown = {
        f"{rule}, seed {worst['worstSeed']}": replace(setup, stop=rule).trial(worst["worstSeed"]) for rule in rules
    }
    command = (
        f"evenload simulate --graph ring --nodes {setup.nodes} --delay {setup.delay} --epsilon {epsilon:g} "
        f"--trials 1 --seed {worst['worstSeed']} --stop printed"
    )
    return Report(rows, [f"The worst run: {command}"], draw=lambda figure: draw_traces(figure, shown, epsilon))
