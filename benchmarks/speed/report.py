"""Medians and spread, as text and as a plot."""

import statistics

from matplotlib.figure import Figure

from benchmarks import plotting
from benchmarks.speed.backlog import Figures
from benchmarks.speed.contenders import EVENLOAD, LIMIT, SHIPPED, TUNED

Runs = dict[str, list[Figures]]  # by contender
Summary = dict[str, dict[str, dict[str, float]]]  # contender, figure, then median, min and max

_BARS = (
    ("evenload", EVENLOAD, "podsPerSecond", plotting.EVENLOAD),
    ("evenload, without the agents' time", EVENLOAD, "podsPerSecondWithoutAgents", plotting.OTHERS[3]),
    (TUNED, TUNED, "podsPerSecond", plotting.KUBE_SCHEDULER),
    (SHIPPED, SHIPPED, "podsPerSecond", plotting.OTHERS[0]),
    (LIMIT, LIMIT, "podsPerSecond", "#bbbbbb"),
)


def summarise(runs: Runs) -> Summary:
    def spread(values: list[float]) -> dict[str, float]:
        return {"median": statistics.median(values), "min": min(values), "max": max(values)}

    return {name: {key: spread([run[key] for run in turns]) for key in turns[0]} for name, turns in runs.items()}


def describe(summary: Summary) -> str:
    return "\n".join(
        f"  {name:22} {key:38} {value['median']:9.2f}  ({value['min']:.2f} to {value['max']:.2f})"
        for name, figures in summary.items()
        for key, value in figures.items()
    )


def draw(backlogs: dict[str, Summary]) -> Figure:
    figure = plotting.new_figure(10, 4.6)
    axes = figure.subplots()
    handles = {}
    for place, summary in enumerate(backlogs.values()):
        bars = [bar for bar in _BARS if bar[2] in summary.get(bar[1], {})]
        for number, (label, name, key, colour) in enumerate(bars):
            value = summary[name][key]
            spread = [[value["median"] - value["min"]], [value["max"] - value["median"]]]
            at = place + 0.17 * (number - (len(bars) - 1) / 2)
            handles[label] = axes.bar(at, value["median"], 0.16, color=colour, yerr=spread)
            axes.bar_label(handles[label], fmt="%.0f", fontsize=9, padding=2)
    axes.set_xticks(range(len(backlogs)), list(backlogs))
    axes.set_ylabel("pods bound a second")
    axes.set_title("Clearing a backlog on a real API server: median and range", loc="left")
    labels = [bar[0] for bar in _BARS if bar[0] in handles]
    figure.legend([handles[label] for label in labels], labels, loc="outside lower center", ncols=5, fontsize=9)
    return figure
