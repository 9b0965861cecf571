"""A line for each turn and for each case, what fails a run, and the picture."""

from statistics import median

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks import plotting
from benchmarks.live.plot import COLOURS
from benchmarks.live.runs import Turns, figures, ratios, with_range
from benchmarks.live.shrinking.cases import CASES, Json
from benchmarks.live.turn import EVENLOAD


def describe(turn: Json) -> str:
    harmed = ", ".join(f"{name} ({harm})" for name, harm in turn["harmed"].items()) or "nobody"
    return (
        f"whole run {turn['wholeRunSeconds']} s, mean completion {turn['meanCompletionSeconds']} s; "
        f"{turn['podsShrunk']} of {len(turn['tasks'])} shrunk, {turn['podsFailed']} failed; harmed: {harmed}"
    )


def summarize(turns: Turns) -> str:
    whole, mean = (with_range(ratios(turns, key), 2) for key in ("wholeRunSeconds", "meanCompletionSeconds"))
    failed = with_range(figures(turns, EVENLOAD, "podsFailed"), 0)
    return f"of kube-scheduler's time: whole run {whole}, mean completion {mean}; {failed} failed"


def undue_harms(results: dict[str, Turns]) -> list[str]:
    """Only a surge may cost a pod, and then only a task."""
    return [
        f"in {name}, {turn['scheduler']} harmed {count} of: {role}"
        for name, turns in results.items()
        for turn in turns
        for role, count in turn["harmedByRole"].items()
        if not (CASES[name].surging_samples and role.endswith("task"))
    ]


def draw(results: dict[str, Turns]) -> Figure:
    figure = plotting.new_figure(max(3.3 * len(results), 7), 4.2)
    figure.suptitle("The same oversized tasks on three real kubelets, from a cold start", weight="bold")
    panels = figure.subplots(1, len(results), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (name, turns) in zip(panels, results.items(), strict=True):
        for scheduler in COLOURS:
            _draw_turns(axes, scheduler, turns)
        axes.set_title(CASES[name].title, size=11)
        axes.set_xlabel("seconds")
    panels[0].set(ylabel="tasks that have succeeded", ylim=(0, 110), xlim=(0, None))
    panels[0].yaxis.set_major_formatter("{x:.0f}%")
    panels[0].legend(loc="lower right")
    return figure


def _draw_turns(axes: Axes, scheduler: str, turns: Turns) -> None:
    """A line for each run, labelled with their medians."""
    colour = COLOURS[scheduler]
    for run, turn in enumerate(turn for turn in turns if turn["scheduler"] == scheduler):
        ends = [0, *sorted(task["ended"] for task in turn["tasks"] if task["name"] not in turn["harmed"])]
        percent = [100 * done / len(turn["tasks"]) for done in range(len(ends))]
        axes.step(ends, percent, where="post", color=colour, linewidth=1.3, label=None if run else scheduler)
    seconds, failed = (median(figures(turns, scheduler, key)) for key in ("wholeRunSeconds", "podsFailed"))
    text = f"{seconds:g} s" + (f", {failed:g} failed" if failed else "")
    axes.annotate(text, (seconds, 100), (0, 4), textcoords="offset points", ha="right", color=colour)
