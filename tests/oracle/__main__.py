"""python -m tests.oracle: exits with 1 if any feasible set differs from kube-scheduler's."""

import argparse
import json
import sys
from pathlib import Path

from tests.oracle.compare import Comparison
from tests.oracle.generate import random_world
from tests.oracle.kube_judge import kube_judge


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m tests.oracle", description=sys.modules[__package__].__doc__)
    parser.add_argument("--clusters", type=int, default=80)
    parser.add_argument("--pods", type=int, default=125, help="pending pods in each cluster")
    parser.add_argument("--seed", type=int, default=0, help="of the first cluster; the others count up from it")
    parser.add_argument("--output", type=Path, default=Path("results/oracle.json"))
    parser.add_argument("--record", type=Path, metavar="FILE", help="keep kube-scheduler's answers for the unit tests")
    options = parser.parse_args()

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

    options.output.parent.mkdir(parents=True, exist_ok=True)
    options.output.write_text(json.dumps({"kubernetes": version, **vars(comparison)}, indent=1, default=sorted) + "\n")
    if options.record:
        options.record.write_text("".join(json.dumps(line) + "\n" for line in recorded))
    _report(comparison, version)
    return 1 if comparison.disagreements else 0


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
