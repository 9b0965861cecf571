"""The picture: a panel for each measure, a group of bars for each case, and a dot for each seed."""

from statistics import fmean
from typing import Any

from matplotlib.figure import Figure

from benchmarks import plotting
from benchmarks.replay.comparison import CASES, EVENLOAD

_STYLES = {
    "least-allocated": ("least allocated (model)", plotting.KUBE_SCHEDULER),
    "load-aware": ("load-aware (model)", plotting.OTHERS[0]),
    EVENLOAD: ("evenload", plotting.EVENLOAD),
}
_PANELS = {
    "meanCompletionSeconds": ("Jobs' mean completion, s", "{:.0f}"),
    "unservedPercent": ("Services' unserved demand, %", "{:.2f}"),
    "missedPercent": ("Missed, %", "{:.1f}"),
}
_BAR_WIDTH = 0.28


def draw(results: dict[str, Any]) -> Figure:
    cases = results["cases"]
    shown = {measure: [name for name in cases if measure in cases[name][EVENLOAD][0]] for measure in _PANELS}
    shown = {measure: names for measure, names in shown.items() if names}
    figure = plotting.new_figure(13, 4.6)
    figure.suptitle(f"{results['nodes']} modelled nodes; lower is better; a dot for each seed", weight="bold")
    panels = figure.subplots(1, len(shown), width_ratios=[len(names) + 0.2 for names in shown.values()], squeeze=False)
    for axes, (measure, names) in zip(panels[0], shown.items(), strict=True):
        title, form = _PANELS[measure]
        for offset, (scheduler, (label, colour)) in enumerate(_STYLES.items(), -1):
            values = [[run[measure] for run in cases[name][scheduler]] for name in names]
            places = [column + offset * _BAR_WIDTH for column in range(len(names))]
            axes.bar(places, list(map(fmean, values)), _BAR_WIDTH, color=colour, label=label)
            for place, seeds in zip(places, values, strict=True):
                axes.plot([place] * len(seeds), seeds, ".", color="black", markersize=3)
                text = form.format(fmean(seeds))
                axes.annotate(text, (place, max(seeds)), (0, 4), textcoords="offset points", ha="center", size=9)
        axes.set_xticks(range(len(names)), [CASES[name].title.replace(", ", "\n") for name in names])
        axes.set_title(title)
        axes.margins(y=0.1)
    figure.legend(*panels[0][0].get_legend_handles_labels(), loc="outside lower center", ncols=len(_STYLES))
    return figure
