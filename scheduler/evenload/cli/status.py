"""`evenload status`: who leads each release, and its last report. Both are API objects: it needs no port-forward."""

import argparse
import json
import shutil
import sys
import time
from typing import NoReturn

from evenload.cli import options
from evenload.cli.errors import FAILED, CommandError
from evenload.cli.scheduled_by import ScheduledBy
from evenload.cli.sources.kube import Kube
from evenload.cli.sources.releases import Release, find_releases
from evenload.cli.sources.schedulers import who_leads
from evenload.cli.views.status import render_release
from evenload.cli.views.terminal import Terminal, is_screen, warn
from evenload.flags import duration
from evenload.text import printable

_HOME, _CLEAR_LINE, _CLEAR_BELOW = "\x1b[H", "\x1b[K", "\x1b[J"
_Releases = list[tuple[Release, ScheduledBy]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("release", nargs="?", help="a release's name or scheduler name (default: all)")
    parser.add_argument("-w", "--watch", action="store_true", help="keep showing it, until Ctrl-C")
    parser.add_argument("--interval", type=duration, default=2.0, metavar="TIME", help="of --watch (default: 2s)")
    options.add_output(parser)
    options.add_cluster(parser, "the namespace that evenload is installed in (default: all)")


def run(args: argparse.Namespace) -> int:
    kube = Kube(args.kubeconfig, args.context, args.request_timeout)
    releases = _releases(kube, args)
    if args.watch:
        _watch(kube, args, releases)
    print(_render(releases, args))
    return 0 if all(_freshness(releases)) else FAILED


def _releases(kube: Kube, args: argparse.Namespace) -> _Releases:
    found = find_releases(kube, options.chosen_namespace(args))
    chosen = [each for each in found if args.release in (None, each.name, each.scheduler_name)]
    if not chosen:
        known = ", ".join(f"{each.name} (in {each.namespace})" for each in found)
        raise CommandError(f"there is no release or scheduler named {args.release!r}", f"Installed: {known}.")
    return [(each, who_leads(kube, each)) for each in chosen]


def _freshness(releases: _Releases) -> list[bool]:
    return [each.is_fresh(time.time()) for each, _ in releases]


def _render(releases: _Releases, args: argparse.Namespace) -> str:
    now = time.time()
    if args.output == "json":
        entries = [
            (each.report or {"problem": each.problem})
            | {"namespace": each.namespace, "name": each.name, "fresh": each.is_fresh(now), "scheduledBy": by.as_json()}
            for each, by in releases
        ]
        return json.dumps({"releases": entries}, indent=None if args.watch else 2)
    terminal, wide = Terminal.of(sys.stdout), args.output == "wide"
    return "\n\n".join("\n".join(render_release(terminal, each, now, wide=wide, by=by)) for each, by in releases)


def _watch(kube: Kube, args: argparse.Namespace, releases: _Releases) -> NoReturn:
    """Redraw on a terminal; elsewhere append each change. An outage is shown and waited out."""
    redraw = args.output != "json" and is_screen(sys.stdout)
    shown = problem = said = None
    while True:
        state = (releases, _freshness(releases))
        if redraw:
            _redraw((f"error: {printable(problem)}\n" if problem else "") + _render(releases, args))
        elif state != shown:
            print(_render(releases, args), end="\n" if args.output == "json" else "\n\n", flush=True)
        if problem and problem != said and not redraw:
            warn(problem)
        shown, said = state, problem
        time.sleep(args.interval)
        try:
            releases, problem = _releases(kube, args), None
        except CommandError as error:
            problem = str(error)


def _redraw(text: str) -> None:
    """Write over the last picture, since clearing first would flicker. What does not fit would scroll it away."""
    lines = text.split("\n")[: max(shutil.get_terminal_size().lines - 1, 1)]
    print(_HOME + "".join(f"{line}{_CLEAR_LINE}\n" for line in lines) + _CLEAR_BELOW, end="", flush=True)
