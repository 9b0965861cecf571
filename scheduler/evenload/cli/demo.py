"""`evenload demo`: one real round on a built-in cluster, beside a model of placing by requests."""

import argparse
import sys
from importlib.resources import as_file, files
from statistics import fmean

from evenload.cli.by_requests import place_by_requests
from evenload.cli.dry_run import Plan, make_plan
from evenload.cli.sources.files import read_files
from evenload.cli.views.node_bars import heat, legend
from evenload.cli.views.plan import round_summary
from evenload.cli.views.terminal import Terminal
from evenload.cli.views.wording import percent
from evenload.load.work import entry_for
from evenload.manifests.snapshot import Snapshot
from evenload.scheduling.settings import Settings

_COLUMNS_BESIDE_BARS = 40


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "It needs no cluster. For your own nodes and pods, use `evenload assess` or `evenload plan`."


def run(args: argparse.Namespace) -> int:
    with as_file(files("evenload.cli") / "demo_cluster.yaml") as path:
        snapshot = read_files([str(path)]).snapshot
    settings = Settings(fit="mean")
    plan = make_plan(snapshot, settings, sockets=True)
    rival = _utilization_by_requests(snapshot, plan, settings.horizon)
    print(*_render(Terminal.of(sys.stdout), plan, rival, settings.horizon), sep="\n")
    return 0


def _utilization_by_requests(snapshot: Snapshot, plan: Plan, horizon: float) -> dict[str, float]:
    """By the same load model as the plan."""
    mean_hz = fmean(node.hz for node in plan.nodes)
    load = {node.name: node.load for node in plan.nodes}
    for pod, node_name in place_by_requests(snapshot):
        load[node_name] += entry_for(pod.uid, pod.work, mean_hz).demand(mean_hz, horizon)
    return {node.name: load[node.name] / node.capacity for node in plan.nodes}


def _render(terminal: Terminal, plan: Plan, rival: dict[str, float], horizon: float) -> list[str]:
    width = min(max((terminal.columns - _COLUMNS_BESIDE_BARS) // 3, 8), 30)

    def cell(load: float, total: float, level: float | None) -> str:
        colour = "cyan" if level is None else heat(total, level)
        return f"{terminal.bar(width, load, total, level, colour)} {terminal.paint(f'{percent(total):>3}', colour)}"

    def spread(shares: list[float]) -> str:
        return terminal.paint(f"{percent(min(shares))} to {percent(max(shares))}", "bold")

    before = [node.load / node.capacity for node in plan.nodes]
    rows = [
        [
            node.name,
            f"{node.cores:g} x {node.hz / 1e9:.1f}",
            cell(load, load, None),
            cell(load, rival[node.name], plan.level),
            cell(load, node.utilization, plan.level),
        ]
        for node, load in zip(plan.nodes, before, strict=True)
    ]
    pods = len(plan.bindings) + len(plan.pending)
    after = [node.utilization for node in plan.nodes]
    rows.append(["", "", spread(before), spread(list(rival.values())), spread(after)])
    return [
        f"{pods} pods arrive at {len(plan.nodes)} nodes of unequal size, speed and load.",
        f"Each node's CPU utilisation over the next {horizon:g} s:",
        "",
        *terminal.table(["NODE", "CPUxGHZ", "BEFORE", "BY REQUESTS ALONE", "BY EVENLOAD"], rows, "<><<<"),
        "",
        legend(terminal, "already there", "the new pods"),
        "",
        *round_summary(terminal, plan),
        terminal.paint('"By requests alone" is a model of kube-scheduler\'s least-allocated rule.', "dim"),
        "",
        "Try it on your own cluster; nothing is changed:",
        terminal.paint("  evenload assess", "bold"),
    ]
