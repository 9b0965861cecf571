"""Play the same bursts to every scheduler at each load, and write results/replay.{json,png}."""

import argparse
import asyncio
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import fmean

from benchmarks import plotting
from benchmarks.alibaba import TraceError, add_trace_flag, load_trace
from benchmarks.replay.plot import Runs, draw
from benchmarks.replay.product import DECLARATIONS, Evenload
from benchmarks.replay.rivals import LeastAllocated, LoadAware, PerfectKnowledge
from benchmarks.replay.workload import BURST_SECONDS, Workload, make_workload
from benchmarks.replay.world import WARM_UP_SECONDS, Policy, World, play
from evenload.flags import duration
from evenload.scheduling.settings import Settings

_SHORTEST_SECONDS = WARM_UP_SECONDS + 4 * BURST_SECONDS


def compare(workloads: list[Workload], settings: Settings) -> Runs:
    policies: dict[str, Callable[[World], Policy]] = {
        "least-allocated": LeastAllocated,
        "load-aware": LoadAware,
        "perfect-knowledge": PerfectKnowledge,
        **{f"evenload-{kind}": partial(Evenload, declarations=kind, settings=settings) for kind in DECLARATIONS},
    }
    runs: Runs = {}
    for name, policy in policies.items():
        runs[name] = [asyncio.run(play(world, policy(world))) for world in map(World, workloads)]
        mean = {key: fmean(run[key] for run in runs[name]) for key in runs[name][0]}
        print(
            f"  {name:18} {mean['excessPoints']:5.1f} points above the best level; "
            f"completion mean {mean['meanCompletionSeconds']:.0f} s, p99 {mean['p99CompletionSeconds']:.0f} s",
            flush=True,
        )
    return runs


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.replay", description=__doc__)
    add_trace_flag(parser)
    parser.add_argument("--nodes", type=int, default=200)
    parser.add_argument("--loads", type=int, nargs="+", default=[30, 60, 85], metavar="PERCENT")
    parser.add_argument("--seeds", type=int, default=3, help="how many")
    parser.add_argument("--seconds", type=int, default=900, help="of virtual time in which pods arrive")
    parser.add_argument("--max-utilization", type=float, default=Settings().max_utilization, help="evenload's ceiling")
    parser.add_argument("--horizon", type=duration, default=Settings().horizon, help="evenload's, such as 15s")
    parser.add_argument("--output", type=Path, default=plotting.RESULTS, metavar="DIR")
    args = parser.parse_args()
    try:
        trace = load_trace(args.alibaba)
    except TraceError as error:
        parser.error(str(error))
    for fine, rule in (
        (10 <= args.nodes <= len(trace.nodes), f"--nodes must be from 10 to {len(trace.nodes)}"),
        (all(25 <= load <= 100 for load in args.loads), "--loads must be from 25 to 100"),
        (args.seeds >= 1, "--seeds must be at least 1"),
        (args.seconds >= _SHORTEST_SECONDS, f"--seconds must be at least {_SHORTEST_SECONDS}"),
        (args.max_utilization >= 0.5, "--max-utilization must be at least 0.5"),
    ):
        if not fine:
            parser.error(rule)

    loads = {}
    for load in args.loads:
        print(f"{load}% load")
        workloads = [make_workload(trace, args.nodes, load / 100, args.seconds, seed) for seed in range(args.seeds)]
        loads[f"{load}%"] = compare(workloads, Settings(horizon=args.horizon, max_utilization=args.max_utilization))
    setup = {"origin": trace.origin, "nodes": args.nodes, "seconds": args.seconds}
    results = {**setup, "horizon": args.horizon, "maxUtilization": args.max_utilization, "loads": loads}
    plotting.save_json(results, args.output / "replay.json")
    plotting.save_figure(draw(results), args.output / "replay.png")


if __name__ == "__main__":
    main()
