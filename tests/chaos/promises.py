"""The chaos command itself: a run, the checker's verdict on it, and the table."""

import sys
import time
from collections import Counter

from evenload import names
from tests.chaos import network, record
from tests.chaos.checker import check
from tests.chaos.checker.bindings import RACES
from tests.chaos.faults import KINDS
from tests.chaos.report import Report, Row
from tests.chaos.run import Run, Script

_BREACHES_SHOWN = 20


def hold_to_promises(script: Script) -> Report:
    if obstacle := network.obstacle():
        raise SystemExit(f"python -m tests.chaos: {obstacle}")
    network.seal()
    print(f"seed {script.seed}; logs and history go to {script.logs}", file=sys.stderr)
    began, run = time.monotonic(), Run(script)
    verdict = check(run.play())
    ours = verdict.bound[names.CONSENSUS] + verdict.bound[names.FALLBACK]
    races = Counter(race.kind for race in verdict.races)
    errors = record.count_errors(script.logs)
    rows = [
        *(Row(f"  {kind}", run.struck[kind], "at least 1", run.struck[kind] > 0) for kind in script.only or KINDS),
        Row("faults that took effect", run.struck.total()),
        Row("pods bound by evenload", ours, f"at least {script.pods}", ours >= script.pods),
        Row("  of them by the fallback", verdict.bound[names.FALLBACK]),
        Row("pods bound by kube-scheduler", verdict.bound.total() - ours),
        Row("levels checked", verdict.rounds),
        Row("  the worst error", round(verdict.worst_level_error, 6)),
        *(Row(f"races: {kind}", races[kind]) for kind in RACES),
        Row("seconds", round(time.monotonic() - began)),
        Row("errors in evenload's own code", errors, "none", not errors),
        Row("breaches", len(verdict.breaches), "none", not verdict.breaches),
    ]
    for breach in verdict.breaches[:_BREACHES_SHOWN]:
        print(f"BREACH, {breach.kind}: {breach.detail}")
    return Report(rows, {"seed": script.seed, "breaches": verdict.breaches, "races": verdict.races})
