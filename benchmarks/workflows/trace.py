"""Reads a trace, and refuses one that could not be played to its end."""

import graphlib
import re
from collections import defaultdict
from pathlib import Path

from benchmarks.workflows.table import Row, TraceError, read_rows
from benchmarks.workflows.tasks import NODE, Kind, Size, Task
from evenload.text import quoted

COLUMNS = ("run", "kind", "submit_s", "runtime_s", "cpu_request", "cpu_used", "memory_request", "memory_used", "after")

_YEAR_SECONDS = 365 * 86400
_LEAST_CORES = 0.001  # that Kubernetes can request
_REFERENCE = re.compile(r"([0-9]{1,9})(?:\.0)?(\*?)")  # a data frame writes 12 as 12.0


def read_trace(path: Path) -> list[Task]:
    """Raises `TraceError`."""
    rows = read_rows(path, COLUMNS)
    if not rows:
        raise TraceError(f"{path}: there is no task under the header")
    kinds = [(row.text("run"), row.text("kind")) for row in rows]
    of_kind: defaultdict[Kind, list[int]] = defaultdict(list)
    for number, kind in enumerate(kinds):
        of_kind[kind].append(number)
    siblings = [of_kind[kind] for kind in kinds]
    tasks = [_task(row, kind, _after(row, siblings)) for row, kind in zip(rows, kinds, strict=True)]
    _refuse_cycles(tasks, rows)
    return tasks


def _task(row: Row, kind: Kind, after: frozenset[int]) -> Task:
    request = Size(_amount(row, "cpu_request", NODE.cores, "cores"), _amount(row, "memory_request", NODE.mib, "MiB"))
    if request.cores < _LEAST_CORES:
        raise row.error("cpu_request", f"it must be at least {_LEAST_CORES}, since a full node is shared by request")
    use = Size(_amount(row, "cpu_used", NODE.cores, "cores"), _amount(row, "memory_used", NODE.mib, "MiB"))
    return Task(kind, _seconds(row, "runtime_s"), request, use, after, _seconds(row, "submit_s"))


def _amount(row: Row, column: str, most: float, unit: str) -> float:
    if (amount := row.number(column)) > most:
        raise row.error(column, f"{row.text(column)} {unit} is too large for any node, which has {most} {unit}")
    return amount


def _seconds(row: Row, column: str) -> float:
    if (seconds := row.number(column)) > _YEAR_SECONDS:
        raise row.error(column, f"{row.text(column)} seconds is more than a year")
    return seconds


def _after(row: Row, siblings: list[list[int]]) -> frozenset[int]:
    after: set[int] = set()
    for word in row.cells["after"].split():
        if not (match := _REFERENCE.fullmatch(word)):
            raise row.error("after", f"{quoted(word)} is not a row's number, such as 12 or 12*. Spaces separate them")
        if (number := int(match[1])) >= len(siblings):
            raise row.error("after", f"there is no row {number}: the rows are counted from 0 to {len(siblings) - 1}")
        after.update(siblings[number] if match[2] else [number])
    return frozenset(after)


def _refuse_cycles(tasks: list[Task], rows: list[Row]) -> None:
    try:
        graphlib.TopologicalSorter({number: task.after for number, task in enumerate(tasks)}).prepare()
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        shown = cycle if len(cycle) <= 8 else [*cycle[:6], "...", cycle[-1]]
        cause = f"the rows wait for each other in a cycle: {' after '.join(map(str, shown))}"
        raise rows[cycle[0]].error("after", cause) from None
