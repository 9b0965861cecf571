"""Colour, bars and tables, for whatever the terminal can show. Nothing is told by colour alone."""

import os
import re
import shutil
import sys
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, zip_longest
from typing import TextIO

from evenload.text import printable

_COLOURS = {"bold": "1", "dim": "2", "red": "31", "green": "32", "yellow": "33", "cyan": "36"}
_SHORTEST_NAME = 12
_LONGEST_LINE = 120
_COLOUR_CODE = re.compile(r"\x1b\[\d+m")


@dataclass(frozen=True, slots=True)
class Glyphs:
    load: str
    added: str
    free: str
    level: str
    overflow: str


UNICODE = Glyphs(load="▒", added="█", free="·", level="│", overflow="»")
ASCII = Glyphs(load="=", added="#", free=".", level="|", overflow=">")


def is_screen(stream: TextIO) -> bool:
    return stream.isatty() and os.environ.get("TERM") != "dumb"


def warn(message: str) -> None:
    print(f"warning: {printable(message)}", file=sys.stderr)


@dataclass(frozen=True, slots=True)
class Terminal:
    colour: bool = False
    glyphs: Glyphs = UNICODE
    columns: int = 80

    @classmethod
    def of(cls, stream: TextIO) -> "Terminal":
        wanted = bool(os.environ.get("FORCE_COLOR")) or is_screen(stream)
        # Under LC_ALL=C Python writes UTF-8 all the same, but the terminal has said that it cannot show it.
        unicode = (stream.encoding or "").lower().startswith("utf") and os.environ.get("LC_ALL") not in ("C", "POSIX")
        return cls(
            colour=wanted and not os.environ.get("NO_COLOR"),
            glyphs=UNICODE if unicode else ASCII,
            columns=shutil.get_terminal_size().columns,
        )

    def paint(self, text: str, colour: str) -> str:
        return f"\x1b[{_COLOURS[colour]}m{text}\x1b[0m" if self.colour and text else text

    def bar(self, width: int, load: float, total: float, level: float | None, colour: str = "green") -> str:
        """`width` cells for 0 to 100%, filled to `load` and then to `total`, with a mark put in at the level."""

        def cells(share: float) -> int:
            return round(min(max(share, 0.0), 1.0) * width)

        glyphs, loaded, filled = self.glyphs, cells(min(load, total)), cells(total)
        row = [(glyphs.load, "cyan")] * loaded + [(glyphs.added, colour)] * (filled - loaded)
        row += [(glyphs.free, "dim")] * (width - filled)
        if total > 1.005:
            row[-1] = (glyphs.overflow, "red")
        if level is not None:
            row.insert(cells(level), (glyphs.level, "bold"))
        return "".join(self.paint(glyph * len(list(run)), tint) for (glyph, tint), run in groupby(row))

    def table(self, header: Sequence[str], rows: Sequence[Sequence[str]], align: str) -> list[str]:
        """`align` has `<` or `>` for each column, or `~` for one of plain names that may be shortened.

        To fit the terminal, titles are first broken over lines, and then names are shortened.
        """
        cells = [max((visible_width(row[column]) for row in rows), default=0) for column in range(len(header))]
        widths = [max(width, len(title)) for width, title in zip(cells, header, strict=True)]
        words = [max(map(len, title.split()), default=0) for title in header]
        by_titles = list(map(max, cells, words))
        by_names = [
            max(word, _SHORTEST_NAME) if side == "~" else sys.maxsize for word, side in zip(words, align, strict=True)
        ]
        for least in by_titles, by_names:
            for _ in range(sum(widths) + 2 * (len(widths) - 1) - self.columns):
                slack = [width - limit for width, limit in zip(widths, least, strict=True)]
                if max(slack) <= 0:
                    break
                widths[slack.index(max(slack))] -= 1
        titles = [textwrap.wrap(title, width or 1)[::-1] for title, width in zip(header, widths, strict=True)]
        top = [[self.paint(part, "bold") for part in line] for line in zip_longest(*titles, fillvalue="")]
        lines = [*reversed(top), *rows]
        return [
            "  ".join(_pad(cell, width, side) for cell, width, side in zip(line, widths, align, strict=True)).rstrip()
            for line in lines
        ]

    def wrap(self, text: str, indent: str = "") -> list[str]:
        """Plain text in lines that fit. No word is broken, so names can be copied."""
        width = min(self.columns, _LONGEST_LINE)
        return textwrap.wrap(
            text, width, initial_indent=indent, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
        )


def visible_width(text: str) -> int:
    return len(_COLOUR_CODE.sub("", text) if "\x1b" in text else text)


def _pad(cell: str, width: int, side: str) -> str:
    if visible_width(cell) > width:
        cell = _shorten(cell, width)
    gap = " " * (width - visible_width(cell))
    return gap + cell if side == ">" else cell + gap


def _shorten(name: str, width: int) -> str:
    """A host's name loses its domain. Other names lose their middle, since generated ones differ at the end."""
    host, dot, _ = name.partition(".")
    if dot and len(host) <= width - 2:
        return f"{name[: width - 2].rpartition('.')[0]}.."
    start = (width - 2) // 2
    return f"{name[:start]}..{name[start + 2 - width :]}"
