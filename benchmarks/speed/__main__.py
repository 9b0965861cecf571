"""evenload and its rivals in turns, on a real API server. Writes results/speed.{json,md,png}."""

import argparse
import contextlib
import platform
import sys
import time
from pathlib import Path

from benchmarks import plotting
from benchmarks.speed import report, tables
from benchmarks.speed.cases import BACKLOGS, CASES, Bench
from benchmarks.speed.contenders import CONTENDERS


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES, help="lone needs root")
    parser.add_argument("--contenders", nargs="+", choices=CONTENDERS, default=list(CONTENDERS))
    parser.add_argument("--repeats", type=int, choices=range(1, 11), default=3)
    parser.add_argument("--output", type=Path, default=plotting.RESULTS, metavar="DIR")
    args = parser.parse_args()
    summaries, all_runs, failed = {}, {}, []
    with contextlib.closing(Bench(args.contenders, args.repeats)) as bench:
        for case in filter(args.cases.__contains__, CASES):
            began = time.monotonic()
            try:
                all_runs[case] = bench.measure(case)
            except (RuntimeError, OSError) as error:
                print(f"error: {case}: {error}", file=sys.stderr)
                failed.append(case)
                bench.close()
                continue
            summaries[case] = report.summarise(all_runs[case])
            print(
                f"{case}, in {time.monotonic() - began:.0f} s", report.describe(summaries[case]), sep="\n", flush=True
            )
            results = {"python": platform.python_version(), "summary": summaries, "runs": all_runs}
            plotting.save_json(results, args.output / "speed.json")
            (args.output / "speed.md").write_text(tables.render(summaries))
    print("", tables.render(summaries), sep="\n")
    if backlogs := {backlog.title: summaries[case] for case, backlog in BACKLOGS.items() if case in summaries}:
        plotting.save_figure(report.draw(backlogs), args.output / "speed.png")
    if failed:
        sys.exit(f"error: these cases failed: {' '.join(failed)}")


if __name__ == "__main__":
    main()
