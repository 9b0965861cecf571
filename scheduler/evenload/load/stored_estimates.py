"""Estimates as JSON text, so that they outlive the operator. docs/design/load-model.md has the forms. Internal.

The first form holds what release 028ceb6 can use, and the second the rest. That release rewrites only the first, so a
rollback loses nothing.
"""

import json
import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

from evenload import names
from evenload.load.estimates import (
    MAX_FORGOTTEN,
    MAX_NAME_LENGTH,
    MAX_RUNS,
    MAX_WORKLOADS,
    Estimates,
    Row,
    Run,
    Variant,
)
from evenload.load.footprint import MAX_PEAKS, Sample, Samples
from evenload.load.work import MAX_CORES, MAX_CYCLES, MAX_MEMORY_BYTES, MAX_SECONDS

KEYS = (names.ESTIMATES_V2_KEY, names.ESTIMATES_KEY)  # in the order in which to load them
MAX_BYTES = 512 * 1024  # of each, as a ConfigMap holds 1 MiB
_FRAME_BYTES = 128  # the key, and the text around the rows
_LATEST_TIME = 1e12
_MILLI, _KIB = 1e-3, 1024  # the units of widths and of peaks
_DAMAGE = (ValueError, LookupError, TypeError, OverflowError, RecursionError)
_encode = json.JSONEncoder(separators=(",", ":")).encode


class StoredEstimatesError(ValueError):
    pass


def dump_all(estimates: Estimates) -> dict[str, str]:
    """The ConfigMap's data."""
    marks = sorted(((*scope, at) for scope, at in estimates.forgotten.items()), key=lambda mark: -mark[2])
    forgotten = _fitted(marks, lambda *mark: mark, _mark, MAX_BYTES // 8)
    rows = (each for each in estimates.rows() if each[2] is not None)
    workloads = _fitted(rows, _second_form, _row, MAX_BYTES - len(forgotten))
    second = f'{{"version":2,"forgotten":{forgotten},"workloads":{workloads}}}'
    return {names.ESTIMATES_KEY: dump(estimates), names.ESTIMATES_V2_KEY: second}


def dump(estimates: Estimates) -> str:
    """The first form."""
    rows = (each for each in estimates if each[2])
    return f'{{"version":1,"workloads":{_fitted(rows, _first_form, _row, MAX_BYTES)}}}'


def load_all(data: Mapping[str, str]) -> tuple[Estimates, list[str]]:
    """What a ConfigMap's data holds, and a phrase for each part of it that is ignored."""
    estimates, first, problems = Estimates(), Estimates(), []
    for key, into in zip(KEYS, (estimates, first), strict=True):
        try:
            if data.get(key) and (bad_rows := load(data[key], into)):
                problems.append(f"{key} has rows that are ignored, {bad_rows} in all")
        except StoredEstimatesError as error:
            problems.append(f"{key} is ignored: {error}")
    # Users and older operators may know only the first form. What they took out of it is gone from both.
    listed = {row[:2] for row in first}
    for namespace, workload, runs in list(estimates):
        if (runs or not data.get(names.ESTIMATES_KEY)) and (namespace, workload) not in listed:
            estimates.drop(namespace, workload)
    estimates.absorb(first)
    return estimates, problems


def load(text: str, into: Estimates) -> int:
    """Add what is not known yet, from either form. Returns the number of rows that were too damaged.

    Raises `StoredEstimatesError` if it is no such record at all.
    """
    try:
        record = json.loads(text, parse_int=float)  # or one endless integer would spoil it all
        if record["version"] not in (1, 2):
            raise ValueError("its version is not 1 or 2")
        marks, rows = record.get("forgotten", [])[-MAX_FORGOTTEN:], record["workloads"][-MAX_WORKLOADS:]
    except _DAMAGE as error:
        raise StoredEstimatesError(f"not a record of estimates: {error}") from None
    stored, good = Estimates(), 0
    for raw in marks:
        with suppress(*_DAMAGE):
            stored.forget(*_mark(*raw))
            good += 1
    for raw in rows:
        with suppress(*_DAMAGE):
            stored.put(*_row(*raw))
            good += 1
    into.absorb(stored)
    return len(marks) + len(rows) - good


def _fitted(
    rows: Iterable[tuple[Any, ...]],
    plain: Callable[..., tuple[Any, ...]],
    parse: Callable[..., object],
    most_bytes: int,
) -> str:
    """A list of the rows that would load, oldest first. If not all fit, each namespace keeps its newest."""
    rank: dict[str, int] = {}
    ranked = []
    for age, row in enumerate(rows):
        rank[row[0]] = rank.get(row[0], 0) + 1
        ranked.append((rank[row[0]], age, row))
    kept, size = [], _FRAME_BYTES
    for _, age, row in sorted(ranked):
        with suppress(*_DAMAGE):
            parse(*(values := plain(*row)))
            if (size := size + len(text := _encode(values)) + 1) > most_bytes:
                break
            kept.append((age, text))
    return f"[{','.join(text for _, text in sorted(kept, reverse=True))}]"


def _first_form(namespace: str, workload: str, runs: Iterable[Run]) -> tuple[Any, ...]:
    return namespace, workload, _runs(runs)


def _second_form(namespace: str, workload: str, variant: Variant, row: Row) -> tuple[Any, ...]:
    return namespace, workload, _runs(row.runs), variant, _samples(row.widths, _MILLI), _samples(row.peaks, _KIB)


def _runs(runs: Iterable[Run]) -> list[list[float | None]]:
    return [
        [pod, round(created), cycles and round(cycles), round(cores, 3), round(idle_seconds)]
        for pod, created, cycles, cores, idle_seconds in runs
    ]


def _samples(samples: Samples, unit: float) -> list[list[int]]:
    """Rounded up, as each is a bound."""
    return [[pod, math.ceil(round(amount / unit, 6)), int(complete)] for pod, amount, complete in samples]


def _mark(namespace: Any, workload: Any, at: Any) -> tuple[tuple[str, str], float]:
    return (_name(namespace), _name(workload)), _amount(at, _LATEST_TIME)


def _row(
    namespace: Any, workload: Any, runs: Any, variant: Any = None, widths: Any = (), peaks: Any = ()
) -> tuple[str, str, Variant | None, Row]:
    row = Row(
        tuple(_run(*run) for run in runs[: 2 * MAX_RUNS]),
        tuple(_sample(_MILLI, MAX_CORES, *sample) for sample in widths[-2 * MAX_PEAKS :]),
        tuple(_sample(_KIB, MAX_MEMORY_BYTES, *sample) for sample in peaks[-2 * MAX_PEAKS :]),
    )
    return _name(namespace), _name(workload), None if variant is None else _variant(*variant), row


def _variant(program: Any, millicores: Any, memory_bytes: Any) -> Variant:
    return Variant(_name(program), int(_amount(millicores, 2**64)), int(_amount(memory_bytes, 2**64)))


def _run(pod: Any, created: Any, cycles: Any, cores: Any, idle_seconds: Any) -> Run:
    return Run(
        int(_amount(pod, 2**32)),
        _amount(created, _LATEST_TIME),
        None if cycles is None else _amount(cycles, MAX_CYCLES),
        _amount(cores, MAX_CORES),
        _amount(idle_seconds, MAX_SECONDS),
    )


def _sample(unit: float, most: float, pod: Any, amount: Any, complete: Any) -> Sample:
    return Sample(int(_amount(pod, 2**32)), unit * _amount(amount, most / unit), complete == 1)


def _amount(value: Any, most: float) -> float:
    if not isinstance(value, int | float) or not 0 <= value <= most:
        raise ValueError(f"not a number from 0 to {most:g}")
    return float(value)


def _name(value: Any) -> str:
    if not isinstance(value, str) or len(value) > MAX_NAME_LENGTH:
        raise ValueError(f"not text of at most {MAX_NAME_LENGTH} characters")
    return value
