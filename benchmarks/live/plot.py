"""The picture: one case node by node under each scheduler, and every case's score beside it."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks import plotting
from benchmarks.live.cases import CASES, NODE_MILLICORES, Case
from benchmarks.live.runs import Turns, figures
from benchmarks.live.turn import EVENLOAD, KUBE_SCHEDULER

COLOURS = {KUBE_SCHEDULER: plotting.KUBE_SCHEDULER, EVENLOAD: plotting.EVENLOAD}


def draw(results: dict[str, Turns]) -> Figure:
    figure = plotting.new_figure(12, 4.4)
    nodes, scores = figure.subfigures(1, 2, width_ratios=[1.75, 1], wspace=0.05, squeeze=False)[0]
    shown = next(iter(results))
    case = CASES[shown]
    nodes.suptitle(f"{case.title}: the same {len(case.uses_millicores)} pods on three real kubelets", weight="bold")
    panels = nodes.subplots(1, 2, sharey=True)
    for axes, scheduler in zip(panels, COLOURS, strict=True):
        _draw_nodes(axes, case, next(turn for turn in results[shown] if turn["scheduler"] == scheduler))
    panels[0].set_ylabel("CPU in use, read from the kernel")
    panels[1].legend(loc="upper right")
    scores.suptitle("Hottest node above the best possible", weight="bold")
    _draw_scores(scores.subplots(), results)
    return figure


def _draw_nodes(axes: Axes, case: Case, turn: dict[str, Any]) -> None:
    """Medians over the turn, which is how the nodes stand while all the pods run."""
    percent = [100 * np.median(series) for series in turn["utilization"].values()]
    hidden = [100 * load / size for load, size in zip(case.hidden_millicores, NODE_MILLICORES.values(), strict=True)]
    labels = [f"{size}m node\npods: {turn['podsOnNode'].get(node, 0)}" for node, size in NODE_MILLICORES.items()]
    colour = COLOURS[turn["scheduler"]]
    bars = axes.bar(labels, percent, color=colour, width=0.7)
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    axes.bar_label(bars, fmt="%.0f%%", padding=4, color=colour, weight="bold", size=14, bbox=backing)
    if any(hidden):
        axes.bar(labels, hidden, color="#bbbbbb", width=0.7, label="load outside any pod")
    axes.axhline(100 * np.median(turn["bestLevel"]), color="black", linestyle="--", linewidth=1, label="best possible")
    axes.set_title(turn["scheduler"], color=colour, weight="bold", size=14)
    axes.set_ylim(0, 100)
    axes.yaxis.set_major_formatter("{x:.0f}%")


def _draw_scores(axes: Axes, results: dict[str, Turns]) -> None:
    rows = np.arange(len(results))
    for offset, (scheduler, colour) in zip((-0.19, 0.19), COLOURS.items(), strict=True):
        points = [figures(turns, scheduler, "excessPoints") for turns in results.values()]
        least, middle, most = np.percentile(points, [0, 50, 100], axis=1)
        whiskers = middle - least, most - middle
        bars = axes.barh(rows + offset, middle, 0.36, xerr=whiskers, color=colour, label=scheduler)
        axes.bar_label(bars, [f"{each:.1f}" for each in middle], padding=3)
    axes.set_yticks(rows, [CASES[name].title.replace(" ", "\n") for name in results])
    axes.invert_yaxis()
    axes.margins(x=0.15)
    axes.grid(visible=False)
    axes.set_xlabel("points, as the runs' median and range")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=2)
