"""The tables of docs/measurements/speed.md, from the medians. What was not run is left out."""

from collections.abc import Iterable, Sequence

from benchmarks.speed.cases import BACKLOGS, STARTS
from benchmarks.speed.contenders import EVENLOAD, LIMIT, SHIPPED, TUNED
from benchmarks.speed.report import Summary

_Row = Sequence[str]

# The rows of the last table: the case, the figure, its format and its name.
_OTHERS = (
    ("lone", "medianMs", ".0f", "A lone pod on three real kubelets: median of 10, ms"),
    ("stream", "medianMs", ".0f", "20 pods a second on 100 nodes: median, ms"),
    ("stream", "p99Ms", ".0f", "The same: p99, ms"),
    ("idle", "percentOfCore", ".2f", "An idle agent among 100: % of a core"),
    ("idle", "peakMiB", ".0f", "The same: MiB"),
    ("preemption", "seconds", ".1f", "100 preemptors on 1,000 full nodes, s"),
    ("preemption", "victims", ".0f", "The same: victims"),
)


def render(summaries: dict[str, Summary]) -> str:
    backlogs = [(each.title, summaries[case]) for case, each in BACKLOGS.items() if case in summaries]
    starts = [(f"{nodes:,}, {30 * nodes:,}", summaries[case]) for case, nodes in STARTS.items() if case in summaries]
    found = [
        _table(
            "pods, nodes | evenload | without the agents' time | kube-scheduler, tuned | as shipped | bind limit",
            ((title, *_rates(each)) for title, each in backlogs),
        ),
        _table(
            "pods, nodes | over tuned kube-scheduler | share of the bind limit",
            ((title, _ratios(each, TUNED, "{:.2f}×"), _ratios(each, LIMIT, "{:.0%}")) for title, each in backlogs),
        ),
        _table(
            "pods, nodes | CPU a pod, ms | peak memory, MiB | as a standby, MiB | first binding, s | takeover, s",
            ((title, *_costs(each)) for title, each in backlogs),
        ),
        _table(
            "nodes, bound pods | first binding, s | without the agents' time, s | peak memory, MiB",
            ((title, *_start(each)) for title, each in starts),
        ),
        _table(
            "case | evenload | kube-scheduler",
            (
                (title, *(_cell(summaries[case], names, [key], form) for names in ([EVENLOAD], [SHIPPED, TUNED])))
                for case, key, form, title in _OTHERS
                if case in summaries
            ),
        ),
    ]
    return "\n".join(filter(None, found))


def _rates(summary: Summary) -> _Row:
    keys = ["podsPerSecond", "podsPerSecondWithEvents"]
    ours, *rivals = (_cell(summary, [name], keys) for name in (EVENLOAD, TUNED, SHIPPED, LIMIT))
    return ours, _cell(summary, [EVENLOAD], [f"{key}WithoutAgents" for key in keys]), *rivals


def _ratios(summary: Summary, rival: str, form: str) -> str:
    if not {EVENLOAD, rival} <= summary.keys():
        return ""
    keys = ("podsPerSecond", "podsPerSecondWithEvents")
    return " / ".join(form.format(summary[EVENLOAD][key]["median"] / summary[rival][key]["median"]) for key in keys)


def _costs(summary: Summary) -> _Row:
    forms = {"cpuMsPerPod": ".2f", "peakMiB": ",.0f", "standbyMiB": ",.0f", "firstBindSeconds": ".2f"}
    return [
        _cell(summary, [EVENLOAD, TUNED], [key], form) for key, form in (forms | {"takeoverSeconds": ".1f"}).items()
    ]


def _start(summary: Summary) -> _Row:
    forms = {"firstBindSeconds": ".1f", "firstBindSecondsWithoutAgents": ".1f", "peakMiB": ",.0f"}
    return [_cell(summary, [EVENLOAD, TUNED], [key], form) for key, form in forms.items()]


def _cell(summary: Summary, names: Sequence[str], keys: Sequence[str], form: str = ",.0f") -> str:
    found = (summary[name][key]["median"] for name in names for key in keys if key in summary.get(name, ()))
    return " / ".join(format(value, form) for value in found)


def _table(heading: str, rows: Iterable[_Row]) -> str:
    lines = [" | ".join(row) for row in rows]
    rule = " | ".join(["---", *["---:"] * heading.count("|")])
    return "".join(
        f"| {line} |\n".replace("|  |", "| |").replace("|  |", "| |") for line in (heading, rule, *lines) if lines
    )
