"""Each node before a plan, after placing by requests alone, and after evenload's own placing. Internal."""

from collections.abc import Mapping

from evenload.cli.dry_run import Plan
from evenload.cli.views.node_bars import MOST_ROWS, heat
from evenload.cli.views.terminal import Terminal
from evenload.cli.views.wording import percent
from evenload.text import printable

RIVAL_NOTE = '"By requests alone" is a model of kube-scheduler\'s least-allocated rule.'
_COLUMNS_BESIDE_BARS = 33  # and names


def comparison_table(terminal: Terminal, plan: Plan, rival: Mapping[str, float], *, whole: bool) -> list[str]:
    """Unless `whole`, a large cluster is shown by the nodes on which the two differ most."""
    nodes = [node for node in plan.nodes if node.capacity]
    if not nodes:
        return []
    left_out = 0 if whole else max(len(nodes) - MOST_ROWS, 0)
    shown = sorted(nodes, key=lambda node: -abs(rival[node.name] - node.utilization))[:MOST_ROWS] if left_out else nodes
    longest = max(len(printable(node.name)) for node in shown)
    width = min(max((terminal.columns - _COLUMNS_BESIDE_BARS - longest) // 3, 9), 30)

    def cell(load: float, total: float, level: float | None) -> str:
        colour = "cyan" if level is None else heat(total, level)
        return f"{terminal.bar(width, load, total, level, colour)} {terminal.paint(f'{percent(total):>3}', colour)}"

    def spread(shares: list[float]) -> str:
        return terminal.paint(f"{percent(min(shares))} to {percent(max(shares))}", "bold")

    before = {node.name: node.load / node.capacity for node in nodes}
    rows = [
        [
            printable(node.name),
            f"{node.cores:g} x {node.hz / 1e9:.1f}",
            cell(before[node.name], before[node.name], None),
            cell(before[node.name], rival[node.name], plan.level),
            cell(before[node.name], node.utilization, plan.level),
        ]
        for node in shown
    ]
    columns = list(before.values()), [rival[node.name] for node in nodes], [node.utilization for node in nodes]
    rows.append(["", "", *map(spread, columns)])
    header = ["NODE", "CPUxGHZ", "BEFORE", "BY REQUESTS ALONE", "BY EVENLOAD"]
    lines = terminal.table(header, rows, "<><<<" if whole else "~><<<")
    if left_out:
        lines.insert(-1, terminal.paint(f"... {left_out:,} more that differ less; -o wide shows all", "dim"))
    return lines
