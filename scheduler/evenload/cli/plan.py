"""`evenload plan`: where the unbound pods of some files would go."""

import argparse
import gc
import json
import sys

from evenload.cli import options
from evenload.cli.dry_run import make_plan
from evenload.cli.errors import CommandError
from evenload.cli.sources.files import annotation_warnings, print_warnings, read_files
from evenload.cli.views.plan import plan_as_json, plan_as_text
from evenload.cli.views.terminal import Terminal
from evenload.open_files import allow_open_files
from evenload.scheduling.setting_flags import add_setting_flags
from evenload.scheduling.settings import Settings

MOST_NODES_ON_SOCKETS = 250  # every message costs this one process CPU for both of its ends
_FILES_FOR_EACH_AGENT = 24  # a listener, and both ends of its links to the operator and its neighbours, with room
_FILES_BESIDES = 64
_ALLOCATIONS_BETWEEN_COLLECTIONS = 200_000  # at the default, collecting grows 40-fold for ten times the nodes
_SETTINGS = ("horizon", "epsilon", "max_utilization", "fit", "comfort", "tolerance", "goal", "order")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_files(parser, required=True)
    # A plan shows the mean over one horizon, so that is what it evens unless it is told otherwise.
    add_setting_flags(parser, Settings(fit="mean"), _SETTINGS)
    parser.add_argument(
        "--agents",
        choices=("auto", "grpc", "memory"),
        default="auto",
        help=f"how the agents talk; auto is gRPC on loopback up to {MOST_NODES_ON_SOCKETS} nodes (default: auto)",
    )
    options.add_output(parser)


def run(args: argparse.Namespace) -> int:
    settings = Settings(**{name: getattr(args, name) for name in _SETTINGS})
    loaded = read_files(args.files)
    warnings = loaded.warnings + annotation_warnings(loaded.snapshot)
    print_warnings(warnings, loaded.skipped)
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    plan = make_plan(loaded.snapshot, settings, sockets=_use_sockets(args.agents, len(loaded.snapshot.nodes)))
    if args.output == "json":
        print(json.dumps(plan_as_json(plan) | {"warnings": warnings, "skipped": loaded.skipped}, indent=2))
    else:
        print(*plan_as_text(Terminal.of(sys.stdout), plan, wide=args.output == "wide"), sep="\n")
    return 0


def _use_sockets(choice: str, nodes: int) -> bool:
    if choice == "memory" or (choice == "auto" and nodes > MOST_NODES_ON_SOCKETS):
        return False
    needed = nodes * _FILES_FOR_EACH_AGENT + _FILES_BESIDES
    allowed = allow_open_files(needed)
    if choice == "grpc" and not allowed:
        advice = "Raise the hard limit (`ulimit -Hn`), or pass --agents memory."
        raise CommandError(f"{nodes:,} agents on loopback need {needed:,} open files, which is not allowed", advice)
    return allowed
