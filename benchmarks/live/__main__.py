"""Bring up the test cluster, give each scheduler a turn at each case, and write results/live.{json,png}."""

import argparse
import os
import sys
import time
from pathlib import Path

from benchmarks import plotting
from benchmarks.live.cases import CASES, NODE_MILLICORES
from benchmarks.live.plot import Turns, draw
from benchmarks.live.turn import EVENLOAD, KUBE_SCHEDULER, SETTLE_SECONDS, run_turn
from tests.cluster.clusters import NamespaceCluster

QUIET_SPARE_CORES = 1.5  # the nodes of the busiest case use about 1.1


def measure(cluster: NamespaceCluster, cases: list[str], repeats: int) -> dict[str, Turns]:
    results: dict[str, Turns] = {name: [] for name in cases}

    def take_turns(scheduler: str, seed: int) -> None:
        time.sleep(SETTLE_SECONDS / 2)
        for name, turns in results.items():
            turn = run_turn(cluster, CASES[name], scheduler, seed)
            turns.append(turn)
            print(
                f"{name:15} {scheduler:15} {turn['excessPoints']:5.1f} points above the best level; "
                f"completion mean {turn['meanCompletionSeconds']} s, p99 {turn['p99CompletionSeconds']} s",
                flush=True,
            )

    for seed in range(repeats):
        # kube-scheduler has the nodes to itself. evenload shares them with its own agents and operators.
        if seed:
            cluster.uninstall()
        take_turns(KUBE_SCHEDULER, seed)
        cluster.install()
        take_turns(EVENLOAD, seed)
    return results


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.live", description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES), help="the first is drawn by node")
    parser.add_argument("--repeats", type=int, default=1, help="each has its own order of pods, and takes 17 minutes")
    parser.add_argument("--output", type=Path, default=plotting.RESULTS, metavar="DIR")
    args = parser.parse_args()
    if args.repeats < 1:
        parser.error("--repeats must be at least 1")
    print("Starting the cluster and building the image. Keep the machine quiet.")
    try:
        with NamespaceCluster(list(NODE_MILLICORES.values())) as cluster:
            cluster.load_evenload()
            results = measure(cluster, args.cases, args.repeats)
    except RuntimeError as error:
        sys.exit(f"error: {error}")
    plotting.save_json({"nodeMillicores": NODE_MILLICORES, "cases": results}, args.output / "live.json")
    plotting.save_figure(draw(results), args.output / "live.png")
    outside = max(turn["coresUsedOutsideNodes"] for turns in results.values() for turn in turns)
    if (os.cpu_count() or 1) - outside < QUIET_SPARE_CORES:
        sys.exit(f"error: other processes used {outside} cores and starved the nodes, so these figures mean nothing")


if __name__ == "__main__":
    main()
