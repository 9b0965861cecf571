import io

import pytest

from evenload.cli.views.node_bars import MOST_ROWS, NodeRow, node_table
from evenload.cli.views.terminal import ASCII, UNICODE, Terminal, visible_width
from evenload.cli.views.wording import cycles
from evenload.placement.quantity import parse_quantity


@pytest.mark.parametrize(
    ("load", "total", "level", "bar"),
    [
        (0.2, 0.5, 0.5, "==###|....."),
        (0.2, 0.8, 0.5, "==###|###.."),
        (0.7, 0.7, 0.3, "===|====..."),
        (0.0, 0.0, 0.0, "|.........."),
        (0.5, 1.4, 1.2, "=====####>|"),
        (0.3, 0.3, None, "===......."),
    ],
)
def test_bars(load, total, level, bar):
    assert Terminal(glyphs=ASCII).bar(10, load, total, level) == bar
    assert visible_width(Terminal(colour=True).bar(10, load, total, level)) == len(bar)


@pytest.mark.parametrize(
    ("tty", "encoding", "environment", "colour", "glyphs"),
    [
        (True, "utf-8", {}, True, UNICODE),
        (False, "utf-8", {}, False, UNICODE),
        (False, "utf-8", {"FORCE_COLOR": "1"}, True, UNICODE),
        (True, "utf-8", {"NO_COLOR": "1"}, False, UNICODE),
        (True, "utf-8", {"TERM": "dumb"}, False, UNICODE),
        (True, "utf-8", {"LC_ALL": "C"}, True, ASCII),
        (True, "cp1252", {}, True, ASCII),
    ],
)
def test_it_uses_what_the_terminal_can_show(monkeypatch, tty, encoding, environment, colour, glyphs):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    stream.isatty = lambda: tty
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    assert (Terminal.of(stream).colour, Terminal.of(stream).glyphs) == (colour, glyphs)


def test_a_large_cluster_is_shown_by_its_extremes_within_the_width():
    rows = [NodeRow(f"n{n}", 0, (n * 37 % 100) / 100, []) for n in range(100)]
    lines = node_table(Terminal(columns=60), rows, 0.5, [], whole=False)
    assert (lines[1].split()[-1], lines[-1].split()[-1]) == ("99%", "0%")
    assert f"{100 - MOST_ROWS} more" in lines[1 + MOST_ROWS // 2]
    assert len(lines[1]) == 59
    assert len(node_table(Terminal(), rows, 0.5, [], whole=True)) == 101


@pytest.mark.parametrize("amount", [0, 999, 999_600, 3.04e10, 7.77e14, 2e20])
def test_printed_cycles_can_be_pasted_into_an_annotation(amount):
    assert float(parse_quantity(cycles(amount))) == pytest.approx(amount, rel=0.005)
