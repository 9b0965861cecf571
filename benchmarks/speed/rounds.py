"""What a round of 100 agents costs on a modelled network, beside the full layout that older agents need.

python -m benchmarks.speed.rounds
"""

import json
from statistics import mean

from evenload.simulation.experiments.cost import AGENT_EPSILON, JITTER, model_cluster, traffic
from evenload.simulation.experiments.slow_agent import slow_agent
from evenload.simulation.faults.scenario import Faults, Scenario, compact, overlay_links

_NODES = 100
_SEEDS = range(1000, 1010)


def run_rounds() -> dict[str, float]:
    figures = {}
    for suffix, bucket in (("", "large"), ("Idle", "empty")):
        clusters = {seed: model_cluster(_NODES, "uniform", bucket, True, AGENT_EPSILON, seed) for seed in _SEEDS}
        for layout, order in (("", compact), ("FullLayout", list)):
            rounds = [
                traffic(Scenario(seed, overlay_links(_NODES), order(inputs), Faults(loss=0.01, jitter=JITTER)))
                for seed, inputs in clusters.items()
            ]
            figures[f"bytesPerNode{suffix}{layout}"] = mean(size_bytes for _, size_bytes in rounds)
            figures[f"messagesPerNode{suffix}{layout}"] = mean(outcome.messages / _NODES for outcome, _ in rounds)
    rows = slow_agent(nodes=[_NODES], trials=len(_SEEDS), seed=_SEEDS[0]).rows
    delays = {row["slowAgent"]: row["medianDelays"] for row in rows}
    return figures | {
        "slowAgentDelays": delays["is a guest"],
        "slowAgentDelaysFullLayout": delays["mixes"],
    }


if __name__ == "__main__":
    print(json.dumps({name: round(figure, 1) for name, figure in run_rounds().items()}, indent=2))
