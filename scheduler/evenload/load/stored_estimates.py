"""Estimates as JSON text, so that they outlive the operator. docs/design/load-model.md has the format. Internal."""

import json
from typing import Any

from evenload.load.estimates import MAX_RUNS, MAX_WORKLOADS, Estimates, Run
from evenload.load.work import MAX_CORES, MAX_CYCLES, MAX_SECONDS

VERSION = 1
MAX_BYTES = 512 * 1024  # a ConfigMap holds 1 MiB
_MAX_NAME_LENGTH = 512
_encode = json.JSONEncoder(separators=(",", ":")).encode


class StoredEstimatesError(ValueError):
    pass


def dump(estimates: Estimates) -> str:
    """If they do not all fit, each namespace keeps its most recently taught."""
    rank: dict[str, int] = {}
    rows = []
    for age, (namespace, workload, runs) in enumerate(estimates):
        rank[namespace] = rank.get(namespace, 0) + 1
        rows.append((rank[namespace], age, _encode([namespace, workload, [_rounded(run) for run in runs]])))
    kept, size = [], 64
    for _, age, row in sorted(rows):
        if (size := size + len(row) + 1) > MAX_BYTES:
            break
        kept.append((age, row))
    return f'{{"version":{VERSION},"workloads":[{",".join(row for _, row in sorted(kept, reverse=True))}]}}'


def load(text: str, into: Estimates) -> None:
    """Add the stored runs that are not known yet. Raises `StoredEstimatesError`, and then adds none."""
    try:
        stored = json.loads(text)
        if stored["version"] != VERSION:
            raise ValueError(f"its version is not {VERSION}")
        runs = [
            (_name(namespace), _name(workload), _run(*run))
            for namespace, workload, rows in stored["workloads"][-MAX_WORKLOADS:]
            for run in rows[: 2 * MAX_RUNS]
        ]
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        raise StoredEstimatesError(f"not a record of estimates: {error}") from None
    for namespace, workload, run in runs:
        into.record(namespace, (workload,), run, overwrite=False)


def _rounded(run: Run) -> list[float | None]:
    cycles = None if run.cycles is None else round(run.cycles)
    return [run.pod, round(run.created), cycles, round(run.cores, 3), round(run.idle_seconds)]


def _run(pod: Any, created: Any, cycles: Any, cores: Any, idle_seconds: Any) -> Run:
    return Run(
        int(_amount("a checksum", pod, 2**32)),
        _amount("a time", created, 1e12),
        None if cycles is None else _amount("an amount of work", cycles, MAX_CYCLES),
        _amount("a number of cores", cores, MAX_CORES),
        _amount("an idle start", idle_seconds, MAX_SECONDS),
    )


def _amount(what: str, value: Any, most: float) -> float:
    if not isinstance(value, int | float) or not 0 <= value <= most:
        raise ValueError(f"{what} is not a number from 0 to {most:g}")
    return float(value)


def _name(value: Any) -> str:
    if not isinstance(value, str) or len(value) > _MAX_NAME_LENGTH:
        raise ValueError(f"a name is not text of at most {_MAX_NAME_LENGTH} characters")
    return value
