"""Levels, moves and spare nodes as text, for `status` and `plan`. Internal."""

from typing import Any

from evenload.cli.views.terminal import Terminal
from evenload.cli.views.wording import count, percent
from evenload.text import printable

_MOST_MOVES = 10


def facts(terminal: Terminal, report: dict[str, Any]) -> dict[str, str]:
    """By title."""
    found = {"Mean": _levels(report["pools"])} if report["pools"] else {}
    if report["targetUtilization"] is not None and report["nodesNeeded"] is not None:
        needed = f"{report['nodesNeeded']:,} needed to stay under {percent(report['targetUtilization'])}"
        found["Nodes"] = f"{needed}, {report['spareNodes']:,} spare"
    found["Moves"] = _moves(terminal, report)
    return found


def details(terminal: Terminal, report: dict[str, Any], *, wide: bool) -> list[str]:
    moves, lines = report["moves"], list[str]()
    if shown := moves if wide else moves[:_MOST_MOVES]:
        rows = [
            [
                printable(f"{move['namespace']}/{move['name']}"),
                f"{move['cores']:.2f}",
                printable(move["from"]),
                "spare" if move["cause"] == "spare" else _change(move, "from"),
                printable(move["to"]),
                _change(move, "to"),
            ]
            for move in shown
        ]
        lines += ["", *terminal.table(["MOVE", "CORES", "FROM", "", "TO", ""], rows, "<><<<<" if wide else "~>~<~<")]
    if len(shown) < len(moves):
        lines.append(terminal.paint(f"... and {count(len(moves) - len(shown), 'more move')}; -o wide shows all", "dim"))
    for move in report["underWay"]:
        text = f"Under way: {move['namespace']}/{move['name']} from {move['from']} to {move['to']}."
        lines += terminal.wrap(printable(text), "")
    if staying := sorted(report["staying"].items(), key=lambda pair: -pair[1]):
        lines += ["", "Pods that stay on hot or spare nodes:"]
        lines += [f"{number:>6,}  {printable(objection)}" for objection, number in staying]
    return lines


def _change(move: dict[str, Any], end: str) -> str:
    return f"{percent(move[end + 'Before'])} to {percent(move[end + 'After'])}"


def _levels(pools: list[dict[str, Any]]) -> str:
    if len(pools) == 1:
        return f"{pools[0]['level']:.1%} over {count(pools[0]['nodes'], 'node')}"
    return "; ".join(f"{pool['level']:.1%} in pool {printable(pool['name'])}" for pool in pools)


def _moves(terminal: Terminal, report: dict[str, Any]) -> str:
    if report["halted"]:
        return terminal.paint(f"halted: {printable(report['halted'])}", "red")
    if report["mode"] == "off":
        return "off"
    if not report["pools"]:
        return "none until the agents agree on the mean level"
    if not report["moves"]:
        if report["underWay"]:
            return f"{len(report['underWay'])} under way"
        return f"none would help the {count(report['hotNodes'], 'hot node')}" if report["hotNodes"] else "none needed"
    before, after = percent(report["hottestBefore"]), percent(report["hottestAfter"])
    gain = f"would take the hottest node from {before} to {after}"
    if report["hottestAfter"] >= report["hottestBefore"]:
        gain = "would empty spare nodes" if report["moves"][0]["cause"] == "spare" else "would cool hot nodes"
    return f"{len(report['moves']):,} {gain}{' (reported only)' if report['mode'] == 'report' else ''}"
