"""An experiment's progress and report: on the terminal, as JSON or CSV, and as a plot."""

import csv
import json
import re
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TextIO, TypeVar

from evenload.cli.errors import BAD_INPUT, CommandError
from evenload.cli.views.terminal import Terminal, is_screen, warn
from evenload.simulation.experiments.report import Report
from evenload.text import printable

_BAR_WIDTH = 30
_Job = TypeVar("_Job")


def progress_bar(jobs: Sequence[_Job], /) -> Iterator[_Job]:
    if not is_screen(sys.stderr):
        yield from jobs
        return
    terminal = Terminal.of(sys.stderr)
    try:
        for done, job in enumerate(jobs):
            bar = terminal.bar(_BAR_WIDTH, 0.0, done / len(jobs), None)
            print(f"\r{bar} {done:,}/{len(jobs):,}", end="", file=sys.stderr, flush=True)
            yield job
    finally:
        print("\r\x1b[K", end="", file=sys.stderr, flush=True)


def show(report: Report, output: str) -> None:
    if output == "json":
        print(json.dumps({**report.summary, "rows": report.rows, "notes": report.notes}, indent=2))
    elif output == "csv":
        _write_csv(report, sys.stdout)
    else:
        header = [re.sub("(?=[A-Z])", " ", key).upper() for key in report.rows[0]]
        cells = [[_text(value) for value in row.values()] for row in report.rows]
        align = "".join("<" if isinstance(value, str) else ">" for value in report.rows[0].values())
        terminal = Terminal.of(sys.stdout)
        notes = [line for note in report.notes for line in terminal.wrap(note)]
        print(*terminal.table(header, cells, align), *notes, sep="\n")


def make_directory(directory: Path) -> None:
    try:
        directory.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise CommandError(f"cannot make the directory {directory}: {error.strerror}", status=BAD_INPUT) from error


def save(report: Report, stem: Path) -> None:
    try:
        with stem.with_suffix(".csv").open("w", encoding="utf-8", newline="") as file:
            _write_csv(report, file)
        print(printable(f"wrote {file.name}"), file=sys.stderr)
        _save_plot(report, stem.with_suffix(".png"))
    except OSError as error:
        raise CommandError(f"cannot write to {stem.parent}: {error.strerror}") from error


def _save_plot(report: Report, path: Path) -> None:
    if report.draw is None:
        return
    try:
        from matplotlib.figure import Figure
    except ImportError:
        warn("no plot: that needs matplotlib, the extra `plot` of evenload")
        return
    figure = Figure(layout="constrained")
    report.draw(figure)
    figure.savefig(path, dpi=100)
    print(printable(f"wrote {path}"), file=sys.stderr)


def _write_csv(report: Report, stream: TextIO) -> None:
    writer = csv.DictWriter(stream, report.rows[0], lineterminator="\n")
    writer.writeheader()
    writer.writerows(report.rows)


def _text(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.1f}" if abs(value) >= 10 else f"{value:.3g}"
    return "-" if value is None else str(value)
