"""Nodes as bars against the level, for `plan` and `status`."""

from collections.abc import Sequence
from dataclasses import dataclass

from evenload.cli.views.terminal import Terminal, visible_width
from evenload.cli.views.wording import percent
from evenload.text import printable

MOST_ROWS = 24
_WARM, _HOT = 0.05, 0.15  # above the level


@dataclass(frozen=True, slots=True)
class NodeRow:
    name: str
    load: float  # as shares of its capacity
    utilization: float
    cells: Sequence[str]  # the columns after the bar


def heat(utilization: float, level: float | None) -> str:
    """The colour of a node, by how far above the level it is."""
    excess = utilization - (1.0 if level is None else min(level, 1.0))
    return "red" if excess > _HOT or utilization > 1.005 else "yellow" if excess > _WARM else "green"


def node_table(
    terminal: Terminal, rows: Sequence[NodeRow], level: float | None, header: Sequence[str], *, whole: bool
) -> list[str]:
    """Unless `whole`, a large cluster is shown by its hottest and its coolest nodes."""
    left_out = 0 if whole else max(len(rows) - MOST_ROWS, 0)
    if left_out:
        ranked = sorted(rows, key=lambda row: -row.utilization)
        rows = [*ranked[: MOST_ROWS // 2], *ranked[-MOST_ROWS // 2 :]]

    def draw(width: int) -> list[str]:
        body = []
        for row in rows:
            colour = heat(row.utilization, level)
            bar = terminal.bar(width, row.load, row.utilization, level, colour)
            body.append([printable(row.name), bar, terminal.paint(percent(row.utilization), colour), *row.cells])
        return terminal.table(
            ["NODE", "EXPECTED", "CPU", *header], body, ("<<>" if whole else "~<>") + ">" * len(header)
        )

    spare = terminal.columns - 1 - max(map(visible_width, draw(10)))
    lines = draw(10 + min(max(spare, 0), 40))
    if left_out:
        gap = f"... {left_out:,} more between the hottest and the coolest; -o wide shows all"
        lines.insert(-MOST_ROWS // 2, terminal.paint(gap, "dim"))
    return lines


def legend(terminal: Terminal, load: str, added: str) -> str:
    glyphs, paint = terminal.glyphs, terminal.paint
    parts = (
        f"{paint(glyphs.load * 2, 'cyan')} {load}",
        f"{paint(glyphs.added * 2, 'green')} {added}",
        f"{paint(glyphs.level, 'bold')} the level",
    )
    return "   ".join(parts)
