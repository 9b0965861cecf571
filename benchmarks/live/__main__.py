"""Bring up the test cluster, and give each scheduler a turn at each case.

The cases of evenness write results/live.{json,png}, and those of shrinking results/shrinking-live.{json,png}.
"""

import argparse
import os
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from benchmarks import plotting
from benchmarks.live import cases, plot, runs, turn
from benchmarks.live.runs import Turns
from benchmarks.live.shrinking import cases as pipelines
from benchmarks.live.shrinking import report
from benchmarks.live.shrinking import turn as pipeline_turn
from evenload.flags import within
from tests.cluster.clusters import NamespaceCluster

QUIET_SPARE_CORES = 1.5  # about what the nodes of the busiest case use


class Suite(NamedTuple):
    stem: str  # of its files
    cases: Mapping[str, Any]
    run_turn: Callable[[NamespaceCluster, Any, str, int], dict[str, Any]]
    describe: Callable[[dict[str, Any]], str]
    summarize: Callable[[Turns], str]
    draw: Callable[[dict[str, Turns]], Figure]
    helm_flags: tuple[str, ...] = ()
    failures: Callable[[dict[str, Turns]], list[str]] = lambda _: []


SUITES = {
    "evenness": Suite("live", cases.CASES, turn.run_turn, turn.describe, runs.excess, plot.draw),
    "shrinking": Suite(
        "shrinking-live",
        pipelines.CASES,
        pipeline_turn.run_turn,
        report.describe,
        report.summarize,
        report.draw,
        ("--set=shrink.resources={cpu,memory}",),
        report.undue_harms,
    ),
}


def measure(cluster: NamespaceCluster, suite: Suite, names: list[str], repeats: int) -> dict[str, Turns]:
    results: dict[str, Turns] = {name: [] for name in names}

    def take_turns(scheduler: str, seed: int) -> None:
        time.sleep(turn.SETTLE_SECONDS / 2)
        for name, turns in results.items():
            turns.append(suite.run_turn(cluster, suite.cases[name], scheduler, seed))
            print(f"{name:15} {scheduler:15} {suite.describe(turns[-1])}", flush=True)

    for seed in range(repeats):
        # kube-scheduler has the nodes to itself. evenload shares them with its own agents and operators.
        take_turns(turn.KUBE_SCHEDULER, seed)
        cluster.install(*suite.helm_flags)
        take_turns(turn.EVENLOAD, seed)
        cluster.uninstall()  # and with it what was learnt
    return results


def publish(suite: Suite, results: dict[str, Turns], output: Path) -> list[str]:
    """Returns what was wrong with the run."""
    for name, turns in results.items():
        print(f"{name:15} {suite.summarize(turns)}")
    nodes = {"nodeMillicores": cases.NODE_MILLICORES, "nodeMiB": pipelines.NODE_MIB}
    plotting.save_json({**nodes, "cases": results}, output / f"{suite.stem}.json")
    plotting.save_figure(suite.draw(results), output / f"{suite.stem}.png")
    outside = max(each["coresUsedOutsideNodes"] for turns in results.values() for each in turns)
    if (os.cpu_count() or 1) - outside < QUIET_SPARE_CORES:
        return [*suite.failures(results), f"other processes used {outside} cores and starved the nodes"]
    return suite.failures(results)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.live", description=__doc__)
    choices = [*SUITES, *(name for suite in SUITES.values() for name in suite.cases)]
    parser.add_argument("--cases", nargs="+", choices=choices, default=list(SUITES), help="cases, or whole suites")
    parser.add_argument("--repeats", type=within(int, 1), default=1, help="each has new pods; 20 minutes a suite")
    parser.add_argument("--output", type=Path, default=plotting.RESULTS, metavar="DIR")
    args = parser.parse_args()
    print("Starting the cluster and building the image. Keep the machine quiet.")
    failures = []
    try:
        with NamespaceCluster(list(cases.NODE_MILLICORES.values()), pipelines.NODE_MIB) as cluster:
            cluster.load_evenload()
            for title, suite in SUITES.items():
                if names := [
                    name for name in (suite.cases if title in args.cases else args.cases) if name in suite.cases
                ]:
                    failures += publish(suite, measure(cluster, suite, names, args.repeats), args.output)
    except RuntimeError as error:
        failures.append(str(error))
    if failures:
        sys.exit("\n".join(f"error: {failure}" for failure in failures))


if __name__ == "__main__":
    main()
