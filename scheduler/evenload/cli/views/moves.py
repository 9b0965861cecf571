"""Levels, moves and spare nodes as text, for `status` and `plan`. Internal."""

from collections.abc import Sequence
from typing import Any

from evenload.cli.views.terminal import Terminal
from evenload.cli.views.wording import count, percent, some
from evenload.text import printable

_MOST_MOVES = 10


def facts(terminal: Terminal, report: dict[str, Any], spare: Sequence[str], *, indent: int, wide: bool) -> list[str]:
    """Each begins with a title, and its text stands `indent` columns in. `spare` may lack some names."""
    found = {"Mean": _levels(report["pools"]), "Nodes": _nodes(report, spare, wide), "Moves": _moves(report)}
    if report["halted"]:
        found["Halted"] = report["halted"]
    lines = []
    for title, text in found.items():
        for number, line in enumerate(terminal.wrap(printable(text), " " * indent)):
            line = line if number else f"{title + ':':<{indent}}{line[indent:]}"
            lines.append(terminal.paint(line, "red") if title == "Halted" else line)
    return lines


def details(terminal: Terminal, report: dict[str, Any], *, wide: bool) -> list[str]:
    moves, lines = _not_begun(report), list[str]()
    if shown := moves if wide else moves[:_MOST_MOVES]:
        rows = [
            [
                _pod(move),
                f"{move['cores']:.2f}",
                printable(move["from"]),
                "spare" if move["cause"] == "spare" else _change(move, "from"),
                printable(move["to"]),
                _change(move, "to"),
            ]
            for move in shown
        ]
        header = ["MOVE", "CORES", "FROM", "CPU", "TO", "CPU"]
        lines += ["", *terminal.table(header, rows, "<><<<<" if wide else "~>~<~<")]
    if len(shown) < len(moves):
        lines.append(terminal.paint(f"... and {count(len(moves) - len(shown), 'more move')}; -o wide shows all", "dim"))
    if rows := [[_pod(move), printable(move["from"]), printable(move["to"])] for move in report["underWay"]]:
        lines += ["", *terminal.table(["UNDER WAY", "FROM", "TO"], rows, "<<<" if wide else "~~~")]
    staying = sorted(report["staying"].items(), key=lambda pair: (-pair[1], pair[0]))
    if rows := [[f"{number:,}", printable(objection)] for objection, number in staying]:
        lines += ["", *terminal.table(["PODS", "EACH STAYS BECAUSE IT"], rows, "><" if wide else ">~")]
    return lines


def _not_begun(report: dict[str, Any]) -> list[dict[str, Any]]:
    begun = set(map(_pod, report["underWay"]))
    return [move for move in report["moves"] if _pod(move) not in begun]


def _pod(move: dict[str, Any]) -> str:
    return printable(f"{move['namespace']}/{move['name']}")


def _change(move: dict[str, Any], end: str) -> str:
    return f"{percent(move[end + 'Before'])} to {percent(move[end + 'After'])}"


def _levels(pools: list[dict[str, Any]]) -> str:
    if len(pools) == 1:
        return f"{pools[0]['level']:.1%} over {count(pools[0]['nodes'], 'node')}"
    return "; ".join(f"{pool['level']:.1%} in pool {pool['name']}" for pool in pools)


def _nodes(report: dict[str, Any], spare: Sequence[str], wide: bool) -> str:
    if report["targetUtilization"] is None or report["nodesNeeded"] is None:
        return ""
    named = f": {some(sorted(spare), None if wide else 3)}" if spare and len(spare) == report["spareNodes"] else ""
    needed = f"{report['nodesNeeded']:,} needed to stay under {percent(report['targetUtilization'])}"
    return f"{needed}; {report['spareNodes']:,} spare{named}"


def _moves(report: dict[str, Any]) -> str:
    if report["mode"] in ("off", None):  # the second is a plan that was not asked for any
        return report["mode"] or ""
    parts = [f"{len(report['underWay']):,} under way"] if report["underWay"] else []
    if moves := _not_begun(report):
        parts.append(f"{len(moves):,} would {_gain(report)}{' (reported only)' if report['mode'] == 'report' else ''}")
    if parts:
        return "; ".join(parts)
    if not report["pools"]:
        return "none until the agents agree on the mean level"
    if report["hotNodes"]:
        return f"none can help the {count(report['hotNodes'], 'hot node')}"
    return "none can empty the spare nodes" if report["staying"] else "none"


def _gain(report: dict[str, Any]) -> str:
    before, after = report["hottestBefore"], report["hottestAfter"]
    if round(after, 2) < round(before, 2):
        return f"take the hottest node from {percent(before)} to {percent(after)}"
    return f"take pods off {' and '.join(sorted({move['cause'] for move in report['moves']}))} nodes"
