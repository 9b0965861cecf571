"""Draws on a figure that the caller makes, so that matplotlib is needed only when a plot is wanted."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from evenload.simulation.experiments.report import Row
from evenload.simulation.paper.algorithms import Run
from evenload.simulation.paper.statistics import violations

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw_traces(figure: "Figure", runs: Mapping[str, Run], epsilon: float) -> None:
    """For each run: the ratios, and below them their distance from the level, with the range seen at each check."""
    figure.set_size_inches(max(7.0, 4.2 * len(runs)), 6.5)
    columns = figure.subplots(2, len(runs), sharex="col", squeeze=False).T
    for (title, run), (above, below) in zip(runs.items(), columns, strict=True):
        style = {"color": "C0", "linewidth": 0.8, "alpha": max(0.1, min(1.0, 10 / len(run.answers)))}
        above.plot(run.ratios, **style)
        above.axhline(run.level, color="black", linestyle=":", label="level")
        above.set(title=title, ylabel="ratio y/z")
        errors = run.ratios - run.level
        checks = np.arange(0, len(errors), run.window)
        below.plot(errors, **style)
        below.axhspan(-epsilon, epsilon, color="C2", alpha=0.15, label="within ε")
        below.step(checks, errors[checks].max(axis=1), "C3--", where="post", label="min and max at the last check")
        below.step(checks, errors[checks].min(axis=1), "C3--", where="post")
        steps, nodes = violations(run).nonzero()
        below.plot(steps, errors[steps, nodes], "ko", fillstyle="none", label="outside them")
        below.set_yscale("symlog", linthresh=epsilon)
        below.set(xlabel="step", ylabel="ratio − level")
    _legend(figure, *columns[0])


def draw_lines(
    figure: "Figure", rows: Sequence[Row], x: tuple[str, str], series: str, panels: Mapping[str, str]
) -> None:
    """A panel for each column in `panels`, with a line for each value of `series`. `x` is a column and its label."""
    figure.set_size_inches(max(7.0, 4.2 * len(panels)), 4.4)
    all_axes = figure.subplots(1, len(panels), squeeze=False)[0]
    for axes, (column, label) in zip(all_axes, panels.items(), strict=True):
        for index, value in enumerate(dict.fromkeys(row[series] for row in rows)):
            line = [row for row in rows if row[series] == value and row[column] is not None]
            xs, name = [row[x[0]] for row in line], value if isinstance(value, str) else f"{series} {value:,}"
            axes.plot(xs, [row[column] for row in line], f"C{index}.-", label=name)
            if column == "meanIterations" and (known := [row for row in line if row.get("published")]):
                points = [row[x[0]] for row in known], [row["published"] for row in known]
                axes.plot(*points, f"C{index}o", fillstyle="none", markersize=9)
        axes.set(xlabel=x[1], ylabel=label, xscale=_scale(rows, x[0], 50), yscale=_scale(rows, column, 12))
        axes.grid(color="0.92")
    _legend(figure, all_axes[0])


def _scale(rows: Sequence[Row], column: str, widest_linear: float) -> str:
    values = [row[column] for row in rows if row[column] is not None]
    return "log" if values and max(values) > widest_linear * min(values) > 0 else "linear"


def _legend(figure: "Figure", *sources: "Axes") -> None:
    handles = [handle for axes in sources for handle in axes.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 6), frameon=False)
