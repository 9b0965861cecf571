"""evenload and its rivals in turns, on a real API server. Writes results/speed.{json,png}."""

import argparse
import platform
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from benchmarks import plotting
from benchmarks.speed import large, preemption, report, stream, workloads
from benchmarks.speed.backlog import Figures, run_backlog
from benchmarks.speed.contenders import CONTENDERS, EVENLOAD, LIMIT, SHIPPED, TUNED
from benchmarks.speed.lone import run_lone
from benchmarks.speed.stage import stage

_BACKLOGS = {
    "100": ("3,000 pods, 100 nodes", 100, workloads.plain_pod, 3000),
    "1000": ("5,000 pods, 1,000 nodes", 1000, workloads.plain_pod, 5000),
    "mix": ("5,000 mixed, 1,000 nodes", 1000, workloads.mixed_pod, 5000),
    "5000": ("5,000 pods, 5,000 nodes", 5000, workloads.plain_pod, 5000),
}
_CASES = [*_BACKLOGS, "stream", "large", "preemption", "lone"]


def _measure(case: str, contenders: Sequence[str], repeats: int) -> Iterator[tuple[str, report.Runs]]:
    def in_turns(turn: Callable[[str], Figures], *left_out: str) -> report.Runs:
        runs: report.Runs = {name: [] for name in contenders if name not in left_out}
        for _ in range(repeats):
            for name, turns in runs.items():
                turns.append(turn(name))
                print(case, name, {key: round(value, 2) for key, value in turns[-1].items()}, file=sys.stderr)
        return runs

    if case in _BACKLOGS:
        title, nodes, make_pod, count = _BACKLOGS[case]
        with stage(nodes) as ready:
            yield title, in_turns(partial(run_backlog, ready, make_pod=make_pod, count=count))
    elif case == "stream":
        with stage(100, unhosted=1) as ready:
            agent = stream.start_lone_agent(ready)
            yield "an idle agent among 100", {EVENLOAD: [stream.run_idle(ready, agent)]}
            yield "20 pods a second, 100 nodes", in_turns(partial(stream.run_stream, ready), TUNED, LIMIT)
    elif case == "preemption":
        with stage(1000, helm_flags=preemption.HELM_FLAGS) as ready:
            preemption.add_priority_class(ready)
            yield (
                "100 preemptors, 1,000 full nodes",
                in_turns(partial(preemption.run_preemptors, ready), SHIPPED, LIMIT),
            )
    elif case == "large":
        for nodes in (500, 5000):
            with stage(nodes) as ready:
                large.populate(ready)
                yield f"starting on {nodes:,} full nodes", in_turns(partial(large.run_start, ready), SHIPPED, LIMIT)
    else:
        yield "a lone pod, 3 real nodes", run_lone(repeats)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=_CASES, default=_CASES, help="lone needs root")
    parser.add_argument("--contenders", nargs="+", choices=CONTENDERS, default=list(CONTENDERS))
    parser.add_argument("--repeats", type=int, choices=range(1, 11), default=3)
    parser.add_argument("--output", type=Path, default=plotting.RESULTS, metavar="DIR")
    args = parser.parse_args()
    summaries, all_runs = {}, {}
    try:
        for case in args.cases:
            for title, runs in _measure(case, args.contenders, args.repeats):
                all_runs[title], summaries[title] = runs, report.summarise(runs)
                print(title, report.describe(summaries[title]), sep="\n", flush=True)
                results = {"python": platform.python_version(), "summary": summaries, "runs": all_runs}
                plotting.save_json(results, args.output / "speed.json")
    except (RuntimeError, OSError) as error:
        sys.exit(f"error: {error}")
    if backlogs := {title: summaries[title] for title, *_ in _BACKLOGS.values() if title in summaries}:
        plotting.save_figure(report.draw(backlogs), args.output / "speed.png")


if __name__ == "__main__":
    main()
