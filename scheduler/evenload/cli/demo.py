"""`evenload demo`: one real round on a built-in cluster, beside a model of placing by requests."""

import argparse
import sys
from importlib.resources import as_file, files

from evenload.cli.by_requests import utilization_by_requests
from evenload.cli.dry_run import Plan, make_plan
from evenload.cli.sources.files import read_files
from evenload.cli.views.comparison import RIVAL_NOTE, comparison_table
from evenload.cli.views.node_bars import legend
from evenload.cli.views.plan import round_summary
from evenload.cli.views.terminal import Terminal
from evenload.scheduling.settings import Settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "It needs no cluster. For your own nodes and pods, use `evenload assess` or `evenload plan`."


def run(args: argparse.Namespace) -> int:
    with as_file(files("evenload.cli") / "demo_cluster.yaml") as path:
        snapshot = read_files([str(path)]).snapshot
    settings = Settings(fit="mean")
    plan = make_plan(snapshot, settings, sockets=True)
    rival = utilization_by_requests(snapshot, settings, plan)
    print(*_render(Terminal.of(sys.stdout), plan, rival, settings.horizon), sep="\n")
    return 0


def _render(terminal: Terminal, plan: Plan, rival: dict[str, float], horizon: float) -> list[str]:
    pods = len(plan.bindings) + len(plan.pending)
    return [
        f"{pods} pods arrive at {len(plan.nodes)} nodes of unequal size, speed and load.",
        f"Each node's CPU utilisation over the next {horizon:g} s:",
        "",
        *comparison_table(terminal, plan, rival, whole=True),
        "",
        legend(terminal, "already there", "the new pods"),
        "",
        *round_summary(terminal, plan),
        terminal.paint(RIVAL_NOTE, "dim"),
        "",
        "Try it on your own cluster; nothing is changed:",
        terminal.paint("  evenload assess", "bold"),
        terminal.paint("  evenload plan --live -f my-job.yaml", "bold"),
    ]
