"""The picture: a panel for each load, a bar for each scheduler, and a dot for each seed."""

from statistics import fmean
from typing import Any

from matplotlib.figure import Figure

from benchmarks import plotting

Runs = dict[str, list[dict[str, float]]]  # by scheduler, then seed

_STYLES = {
    "least-allocated": ("least allocated (model)", plotting.KUBE_SCHEDULER),
    "load-aware": ("load-aware (model)", plotting.OTHERS[0]),
    "perfect-knowledge": ("one at a time, all-knowing (model)", plotting.MUTED),
    "evenload-true": ("evenload, true declarations", plotting.EVENLOAD),
    "evenload-wrong": ("evenload, wrong by up to 2×", plotting.EVENLOAD),
    "evenload-none": ("evenload, no declarations", plotting.EVENLOAD),
}


def draw(results: dict[str, Any]) -> Figure:
    figure = plotting.new_figure(12, 3.8)
    figure.suptitle(
        f"Hottest node above the best possible level: {results['nodes']} nodes, {results['origin']}, "
        "modelled background load and clock rates",
        weight="bold",
    )
    panels = figure.subplots(1, len(results["loads"]), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (load, runs) in zip(panels, results["loads"].items(), strict=True):
        for row, (name, (_, colour)) in enumerate(_STYLES.items()):
            points = [run["excessPoints"] for run in runs[name]]
            axes.barh(row, fmean(points), color=colour, height=0.7)
            axes.plot(points, [row] * len(points), ".", color="black", markersize=4)
            axes.text(0.5, row, f"{fmean(points):.1f}", color="white", weight="bold", va="center")
        axes.set_title(f"{load} load")
        axes.grid(visible=False)
    panels[0].set_yticks(range(len(_STYLES)), [label for label, _ in _STYLES.values()])
    panels[0].invert_yaxis()
    figure.supxlabel("points, mean over time; lower is better; a dot for each seed", size=11)
    return figure
