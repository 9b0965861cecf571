"""An assessment as text and as JSON. Internal."""

from typing import Any

from evenload.cli.assessment.findings import Findings, Spread
from evenload.cli.views import assess_words as words
from evenload.cli.views.assess_words import Sampling, cores
from evenload.cli.views.node_bars import heat
from evenload.cli.views.terminal import Terminal
from evenload.cli.views.wording import percent
from evenload.text import printable

_MOST_NODES = 8
_MOST_WORKLOADS = 5
_MOST_NAMESPACES = 3
_COLUMNS_BESIDE_BARS = 34


def assessment_as_json(found: Findings, sampling: Sampling | None) -> dict[str, Any]:
    def spread(each: Spread) -> dict[str, float]:
        return {
            "lowest": each.lowest,
            "highest": each.highest,
            "deviation": each.deviation,
            "aboveTarget": each.above_target,
        }

    return {
        "verdict": words.verdict(found),
        "littleToGain": found.little_to_gain,
        "load": found.load,
        "samples": sampling and sampling.samples,
        "sampledSeconds": sampling and sampling.seconds,
        "mean": found.mean,
        "now": spread(found.now),
        "after": spread(found.after),
        "targetUtilization": found.target,
        "nodesNeeded": found.nodes_needed,
        "nodesNeededAtBest": found.nodes_at_best,
        "pods": {
            "bound": found.pods,
            "guessed": found.guessed_pods,
            "movable": found.movable_pods,
            "placedAgain": found.placed_again,
        },
        "nodes": [
            {
                "name": node.name,
                "cores": node.cores,
                "usedCores": node.used_cores,
                "requestedCores": node.requested_cores,
                "utilization": node.utilization,
                "utilizationAfter": node.after,
                "measured": node.measured,
                "counted": node.counted,
                "spare": node.spare,
            }
            for node in found.nodes
        ],
        "workloads": [
            {
                "namespace": each.namespace,
                "name": each.name,
                "pods": each.pods,
                "requestedCores": each.requested_cores,
                "usedCores": each.used_cores,
            }
            for each in found.workloads
        ],
        "namespaces": [
            {"name": each.name, "pods": each.pods, "usedCores": each.used_cores, "excessCores": each.excess_cores}
            for each in found.namespaces
        ],
        "notes": words.caveats(found),
    }


def assessment_as_text(terminal: Terminal, found: Findings, sampling: Sampling | None, *, wide: bool) -> list[str]:
    return [
        *(terminal.paint(line, "bold") for line in terminal.wrap(words.verdict(found))),
        *terminal.wrap(words.node_count(found)),
        "",
        *_nodes(terminal, found, wide),
        *_workloads(terminal, found, wide),
        *_namespaces(terminal, found, wide),
        "",
        *(
            terminal.paint(line, "dim")
            for line in terminal.wrap(" ".join([words.scope(found, sampling), *words.caveats(found)]))
        ),
    ]


def _nodes(terminal: Terminal, found: Findings, wide: bool) -> list[str]:
    nodes = sorted(found.counted, key=lambda node: -node.utilization)
    left_out = 0 if wide or len(nodes) <= _MOST_NODES + 1 else len(nodes) - _MOST_NODES
    if left_out:
        nodes = [*nodes[: _MOST_NODES // 2], *nodes[-_MOST_NODES // 2 :]]
    mean = f"{terminal.glyphs.level} mean {percent(found.mean)}"
    longest = max(len(mean), *(len(printable(node.name)) for node in nodes))
    width = min(max((terminal.columns - _COLUMNS_BESIDE_BARS - longest) // 2, 10), 30)

    def cell(share: float) -> str:
        colour = heat(share, found.mean)
        return f"{terminal.bar(width, 0, share, found.mean, colour)} {terminal.paint(f'{percent(share):>4}', colour)}"

    def span(spread: Spread) -> str:
        return terminal.paint(f"{percent(spread.lowest)} to {percent(spread.highest)}", "bold")

    rows = [
        [
            printable(node.name),
            f"{node.cores:g}",
            percent(node.requested_cores / node.cores),
            cell(node.utilization),
            cell(node.after),
        ]
        for node in nodes
    ]
    rows.append([mean, "", "", span(found.now), span(found.after)])
    header = ["NODE", "CORES", "REQUESTED", "GUESSED CPU" if found.load == "guessed" else "CPU NOW", "WITH EVENLOAD"]
    lines = terminal.table(header, rows, "<>><<" if wide else "~>><<")
    if left_out:
        lines.insert(-1 - _MOST_NODES // 2, terminal.paint(f"... {left_out:,} more; -o wide shows all", "dim"))
    return lines


def _workloads(terminal: Terminal, found: Findings, wide: bool) -> list[str]:
    far_off = [each for each in found.workloads if each.far_off]
    if not far_off:
        return ["", "Every workload requests about the CPU that it uses."] if found.workloads else []
    rows = [
        [
            printable(each.namespace),
            printable(each.name),
            f"{each.pods:,}",
            cores(each.requested_cores),
            terminal.paint(cores(each.used_cores), "red" if each.used_cores > each.requested_cores else "cyan"),
        ]
        for each in far_off[: None if wide else _MOST_WORKLOADS]
    ]
    header = ["NAMESPACE", "WORKLOAD", "PODS", "REQUESTED", "USED"]
    return ["", "Requests furthest from use, in cores:", *terminal.table(header, rows, "<<>>>" if wide else "~~>>>")]


def _namespaces(terminal: Terminal, found: Findings, wide: bool) -> list[str]:
    first = words.first_namespaces(found)[: None if wide else _MOST_NAMESPACES]
    if not first:
        return []
    rows = [
        [printable(each.name), f"{each.pods:,}", cores(each.used_cores), cores(each.excess_cores)] for each in first
    ]
    return [
        "",
        "Start with the namespaces that put the most cores above the mean:",
        *terminal.table(["NAMESPACE", "PODS", "USED", "ABOVE"], rows, "<>>>" if wide else "~>>>"),
        terminal.paint(f"  {words.opt_in_command(first[0].name)}", "bold"),
    ]
