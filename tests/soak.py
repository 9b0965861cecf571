"""Seeded rounds of the agents' state machine under faults, each held to the closed form. Exits 1 if any fails.

python -m tests.soak [--runs 10000] [--seed 0]
"""

import argparse
import sys
import time
from collections import Counter

from evenload.simulation.faults.checker import Checker
from evenload.simulation.faults.network import simulate
from evenload.simulation.faults.scenario import Scenario, draw_scenario


def traits(scenario: Scenario, level: float) -> dict[str, bool]:
    """What a run puts to the test, so that the summary shows what was covered."""
    inputs, faults = scenario.inputs, scenario.faults
    capacities = [node.capacity for node in inputs if node.capacity]
    return {
        "one node": len(inputs) == 1,
        "over 20 nodes": len(inputs) > 20,
        "over 150 nodes": len(inputs) > 150,
        "40% loss": faults.loss >= 0.4,
        "duplicates": faults.duplicates > 0,
        "reordering": faults.jitter > 0,
        "late starts": faults.latest_start > 0,
        "100× stragglers": bool(faults.stragglers),
        "capacities 1,000× apart": max(capacities) >= 1000 * min(capacities),
        "nodes above the level": any(node.load > level * node.capacity > 0 for node in inputs),
        "relays": len(capacities) < len(inputs),
        "overload": level > 1,
        "an empty bucket": not any(node.share for node in inputs),
        "a hint": inputs[0].hint is not None,
        "the full layout": not inputs[0].compact,
        "a survey": inputs[0].survey,
        "guests": scenario.links[-1].is_guest,
        "rash windows": scenario.rash,
        "ε = 1e-5": inputs[0].epsilon < 1e-4,
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0, help="of the first run; the others count up from it")
    args = parser.parse_args()
    covered: Counter[str] = Counter()
    failures, worst_error, most_iterations, most_passes = 0, 0.0, 0, 0
    for seed in range(args.seed, args.seed + args.runs):
        scenario = draw_scenario(seed)
        checker = Checker(scenario.inputs)
        try:
            outcome = simulate(scenario)
        except Exception as error:
            error.add_note(f"seed {seed}")
            raise
        if failure := checker.failure(outcome.levels, outcome.balance_levels):
            failures += 1
            print(f"seed {seed}: {failure}. Again: python -m tests.soak --runs 1 --seed {seed}", flush=True)
        worst_error = max([worst_error, *(checker.error(level) for level in outcome.levels if level is not None)])
        if checker.balance_level is not None and (found := outcome.balance_levels[0]) is not None:
            worst_error = max(worst_error, abs(found - checker.balance_level) / checker.epsilon)
        most_iterations, most_passes = max(most_iterations, outcome.iterations), max(most_passes, outcome.passes)
        covered.update(trait for trait, present in traits(scenario, checker.level).items() if present)
    for trait, count in covered.most_common():
        print(f"{count:>7,} with {trait}")
    print(
        f"{args.runs:,} runs, {failures:,} failed. Worst error {worst_error:.3f} ε; at most {most_iterations} "
        f"iterations and {most_passes} passes; {time.process_time():.0f} CPU seconds"
    )
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
