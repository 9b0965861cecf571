"""python -m tests.oracle: exits with 1 if a feasible set differs from kube-scheduler's, or the scenes fail a check."""

import argparse
import json
import sys
from pathlib import Path

from tests.oracle.compare import Comparison
from tests.oracle.generate import random_world
from tests.oracle.kube_judge import kube_judge
from tests.oracle.preemption import compare as preemption
from tests.oracle.scenes.play import play


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m tests.oracle", description=sys.modules[__package__].__doc__)
    parser.add_argument("--clusters", type=int, default=80, help="in which the hard rules are compared")
    parser.add_argument("--pods", type=int, default=125, help="pending pods in each cluster")
    parser.add_argument("--scenes", type=int, default=2000, help="that both schedulers place")
    parser.add_argument("--preemptions", type=int, default=500, help="scenes in which a pod may preempt")
    parser.add_argument("--seed", type=int, default=0, help="of the first cluster and scene; the others count up")
    parser.add_argument("--output", type=Path, default=Path("results/oracle.json"))
    parser.add_argument("--record", type=Path, metavar="FILE", help="keep kube-scheduler's answers for the unit tests")
    parser.add_argument("--answers", type=Path, metavar="FILE", help="keep and reuse its placements of the scenes")
    options = parser.parse_args()

    results: dict[str, object] = {}
    passed = not options.clusters or _compare_rules(options, results)
    if options.scenes:
        tally = play(range(options.seed, options.seed + options.scenes), options.answers)
        results |= {
            "kubernetes": tally.kubernetes,
            "scenes": vars(tally) | {"ours": vars(tally.ours), "theirs": vars(tally.theirs)},
        }
        print(f"\n{tally.report()}")
        passed &= not tally.failures()
    if options.preemptions:
        preempted = preemption.play(range(options.seed, options.seed + options.preemptions))
        results["preemption"] = vars(preempted)
        print(f"\n{preempted.report()}")
        passed &= not preempted.failures
    options.output.parent.mkdir(parents=True, exist_ok=True)
    options.output.write_text(json.dumps(results, indent=1, default=sorted) + "\n")
    return 0 if passed else 1


def _compare_rules(options: argparse.Namespace, results: dict[str, object]) -> bool:
    comparison, recorded = Comparison(), []
    with kube_judge() as judge:
        version = judge.version()
        for seed in range(options.seed, options.seed + options.clusters):
            world = random_world(seed, options.pods)
            stored, rulings = judge.judge(world)
            comparison.add(seed, stored, rulings)
            feasible = {name: " ".join(sorted(ruling.nodes)) for name, ruling in rulings.items()}
            recorded.append({"seed": seed, "fingerprint": world.fingerprint(), "feasible": feasible})
            print(f"seed {seed}: {comparison.pods} pods, {len(comparison.disagreements)} disagree", file=sys.stderr)

    results |= {"kubernetes": version, **vars(comparison)}
    if options.record:
        options.record.write_text("".join(json.dumps(line) + "\n" for line in recorded))
    _report(comparison, version)
    return not comparison.disagreements


def _report(comparison: Comparison, version: str) -> None:
    print(f"{'rejected':>9} {'alone':>6}  reason")
    for reason, count in comparison.rejections.most_common():
        print(f"{count:>9} {comparison.sole_rejections[reason]:>6}  {reason}")
    print(f"\n{'pods':>9}  refused before any node was asked")
    for cause, count in comparison.refusals.most_common():
        print(f"{count:>9}  {cause}")
    print("", *comparison.disagreements, sep="\n")
    print(
        f"{comparison.pods} pods, {comparison.pods_that_fit} of which fit somewhere; {comparison.pairs} pod-node pairs"
    )
    print(f"Feasible sets that differ from kube-scheduler {version}: {len(comparison.disagreements)}")
    unheard = sorted({*comparison.rejections, *comparison.refusals} - comparison.heard)
    print(f"Reasons that kube-scheduler never gave in the same words: {'; '.join(unheard) or 'none'}")


if __name__ == "__main__":
    sys.exit(main())
