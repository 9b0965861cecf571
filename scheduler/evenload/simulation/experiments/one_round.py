"""One round of the agents' state machine on a small cluster, as a picture."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from evenload.consensus.overlay import Links
from evenload.consensus.peer import AnyMessage, Inputs, Message
from evenload.simulation.experiments.cost import AGENT_EPSILON, model_cluster
from evenload.simulation.experiments.report import Progress, Report, Row, silent
from evenload.simulation.faults.network import checked
from evenload.simulation.faults.scenario import Faults, Scenario, compact, overlay_links

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SIZE = 14


def one_round(*, epsilon: float = AGENT_EPSILON, seed: int = 0, progress: Progress = silent) -> Report:
    """one round of the agents on 14 nodes: the overlay, the bounds closing in, and the budgets"""
    links, inputs = overlay_links(_SIZE), model_cluster(_SIZE, "uniform", "large", False, epsilon, seed)
    sent: dict[tuple[int, int], dict[int, Message]] = {}

    def watch(message: AnyMessage, copies: int) -> None:
        if isinstance(message, Message):
            sent.setdefault((message.pass_number, message.depth), {})[message.sender] = message

    level = checked(Scenario(seed, links, compact(inputs), Faults()), watch).levels[0] or 0.0
    rows: list[Row] = []
    for number, depth in progress(sorted(sent)):
        own = [message.bounds[0] for message in sent[number, depth].values()]
        low, high = min(each.low for each in own), max(each.high for each in own)
        rows.append({"pass": number, "depth": depth, "low": low, "high": high, "width": high - low})

    def draw(figure: "Figure") -> None:
        figure.set_size_inches(12.6, 4.2)
        left, middle, right = figure.subplots(1, 3)
        _draw_overlay(left, links)
        _draw_bounds(middle, rows, epsilon, links[0].diameter)
        _draw_budgets(right, inputs, level)

    return Report(rows, [f"All {_SIZE} nodes stopped at the level {level:.6f}."], {"level": level}, draw)


def _draw_overlay(axes: "Axes", links: Sequence[Links]) -> None:
    places = 1j * np.exp(-2j * np.pi * np.arange(len(links)) / len(links))
    for node in sorted(links, key=lambda node: node.member == 1):  # the example goes on top
        place = places[node.member]
        style = {"color": "C0", "lw": 2} if node.member == 1 else {"color": "0.8", "lw": 0.8}
        arrow = {"arrowstyle": "-|>", "shrinkA": 11, "shrinkB": 11, **style}
        for target in places[list(node.receivers)]:
            axes.annotate("", (target.real, target.imag), (place.real, place.imag), arrowprops=arrow)
        axes.text(place.real, place.imag, str(node.member), ha="center", va="center")
    axes.plot(places.real, places.imag, "o", color="0.92", markersize=20)
    axes.set(title="1. Each node splits its mass among four", aspect="equal")
    axes.axis("off")


def _draw_bounds(axes: "Axes", rows: Sequence[Row], epsilon: float, diameter: int) -> None:
    widths = [row["width"] for row in rows]
    axes.semilogy(widths, "o-", label="greatest − least level of all parcels")
    axes.axhline(epsilon, color="C2", linestyle=":", label="ε")
    axes.axvspan(len(rows) - diameter, len(rows), color="0.92", label="D steps to flood it, then all stop")
    axes.set(title="2. The bounds close in", xlabel="step")
    axes.legend(frameon=False)


def _draw_budgets(axes: "Axes", inputs: Sequence[Inputs], level: float) -> None:
    widths = np.array([node.capacity for node in inputs])
    heights = np.array([node.load for node in inputs]) / widths
    lefts = widths.cumsum() - widths
    axes.bar(lefts, heights, widths, align="edge", color="0.6", edgecolor="white", label="load u")
    axes.bar(lefts, (level - heights).clip(0), widths, heights, align="edge", edgecolor="white", label="budget w")
    axes.axhline(level, color="black", linestyle=":", label="level z*")
    axes.set(title="3. The work fills to one level", xlabel="nodes, as wide as their capacity π", ylabel="utilisation")
    axes.set(xticks=[], ylim=(0, 1))
    axes.legend(frameon=False, ncols=3, loc="upper center")
