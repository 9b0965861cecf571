"""What a round costs when the agents' own state machine runs it, on modelled clusters and a modelled network."""

import itertools
import random
from collections.abc import Callable, Sequence

import numpy as np

from evenload.consensus.peer import Inputs
from evenload.simulation.experiments.plots import draw_lines
from evenload.simulation.experiments.report import Progress, Report, Row, silent
from evenload.simulation.faults.network import Outcome, checked
from evenload.simulation.faults.scenario import CORE_CYCLES, Faults, Scenario, compact, overlay_links
from evenload.simulation.paper.algorithms import run
from evenload.simulation.paper.graphs import random_digraph
from evenload.wire.codec import encode_message

AGENT_EPSILON = 1e-3
JITTER = 0.5
_LAST_LEVEL = 0.5
_DENSE_LIMIT = 1000  # at 5,000 nodes, the paper's graph would have 30 million messages to deliver one by one
_FLOAT_BYTES = 8
_ROUND_ID = "0a1b2c-1000"

# A node's utilisation, from its place in the member list (0 to 1). The levelled ones are what earlier rounds leave.
LOADS: dict[str, Callable[[random.Random, float], float]] = {
    "idle": lambda rng, place: 0.0,
    "uniform": lambda rng, place: rng.uniform(0, 0.8),
    "two pools": lambda rng, place: abs(rng.gauss(0.1 if place < 0.5 else 0.7, 0.02)),
    "levelled": lambda rng, place: rng.gauss(_LAST_LEVEL, 0.01) if rng.random() < 0.9 else rng.uniform(0.6, 1),
    "levelled to ε": lambda rng, place: rng.gauss(_LAST_LEVEL, AGENT_EPSILON),
}
BUCKETS = {"empty": 0.0, "tiny": 0.0002, "small": 0.002, "large": 0.2}  # as shares of the cluster's capacity
_VARIANTS = {
    "": "no hint",
    "WithHint": "with the hint",
    "FullLayout": "full layout with the hint",
}  # by their keys' end


def cost(
    *,
    nodes: Sequence[int] = (20, 100, 1000, 5000),
    epsilon: float = AGENT_EPSILON,
    loss: float = 0.01,
    latency_ms: float = 0.5,
    seed: int = 0,
    progress: Progress = silent,
) -> Report:
    """messages, bytes and time of a round: on the overlay, on the paper's graph, and computed centrally"""
    faults = Faults(loss=loss, jitter=JITTER)
    rows: list[Row] = []
    for size in progress(nodes):
        inputs = model_cluster(size, "uniform", "large", False, epsilon, seed)
        dense = random_digraph(size, np.random.default_rng(seed))
        ways = {
            "agents, overlay": _agents(Scenario(seed, overlay_links(size), compact(inputs), faults)),
            "agents, overlay, full layout": _agents(Scenario(seed, overlay_links(size), inputs, faults)),
        }
        if size <= _DENSE_LIMIT:
            ways["agents, paper's graph"] = _agents(Scenario(seed, dense.links(), compact(inputs), faults))
        steps = run(dense, [i.share + i.load for i in inputs], [i.capacity for i in inputs], epsilon=epsilon).iterations
        sent = steps * len(dense.targets) / size
        ways["Algorithm 1, paper's graph"] = (steps, sent, sent * 4 * _FLOAT_BYTES, steps)
        ways["central closed form"] = _central(size, faults, seed)
        for way, (steps, sent, size_bytes, time) in ways.items():
            costs = {"steps": steps, "messages": sent, "kilobytes": size_bytes / 1e3, "milliseconds": time * latency_ms}
            rows.append({"nodes": size, "way": way, **costs})
    notes = [
        "Messages and kilobytes (before gRPC's framing) are for each node. The time is the network's alone.",
        "Algorithm 1 is at its best: no loss, no jitter, four bare numbers a message, and no water-filling.",
    ]
    panels = {"messages": "messages a node", "kilobytes": "kB a node", "milliseconds": "ms to decide"}
    return Report(rows, notes, draw=lambda figure: draw_lines(figure, rows, ("nodes", "nodes"), "way", panels))


def messages(
    *,
    nodes: Sequence[int] = (100, 5000),
    trials: int = 1,
    epsilon: float = AGENT_EPSILON,
    loss: float = 0.0,
    seed: int = 0,
    progress: Progress = silent,
) -> Report:
    """messages and bytes a node, by load and bucket: with and without a hint, and in the full layout"""
    faults = Faults(loss=loss, jitter=JITTER)
    rows: dict[tuple[int, str, str], Row] = {}
    jobs = itertools.product(range(seed, seed + trials), LOADS, BUCKETS, _VARIANTS, nodes)
    for trial_seed, load, bucket, suffix, size in progress(list(jobs)):
        inputs = model_cluster(size, load, bucket, bool(suffix), epsilon, trial_seed)
        inputs = inputs if suffix == "FullLayout" else compact(inputs)
        outcome, size_bytes = traffic(Scenario(trial_seed, overlay_links(size), inputs, faults))
        row = rows.setdefault((size, load, bucket), {"nodes": size, "load": load, "bucket": bucket})
        costs = {"messages": outcome.messages / size, "kilobytes": size_bytes / 1e3, "passes": outcome.passes}
        for key, value in costs.items():
            row[key + suffix] = max(row.get(key + suffix, 0), value)
    ordered = sorted(rows.values(), key=lambda row: row["nodes"])
    notes = [f"Each figure is the worst of {trials} trial(s)."]
    for size, (suffix, variant) in itertools.product(sorted(nodes), _VARIANTS.items()):
        group = [row for row in ordered if row["nodes"] == size]
        sent, kilobytes = np.array([(row["messages" + suffix], row["kilobytes" + suffix]) for row in group]).T
        notes.append(
            f"{size:,} nodes, {variant}: median {np.median(sent):.0f} and worst {sent.max():.0f} messages a node; "
            f"median {np.median(kilobytes):.1f} and worst {kilobytes.max():.1f} kB."
        )
    return Report(ordered, notes)


def model_cluster(size: int, load: str, bucket: str, hinted: bool, epsilon: float, seed: int) -> list[Inputs]:
    rng = random.Random(seed)
    capacities = [CORE_CYCLES * rng.choice([4, 8, 16, 32, 64, 96]) for _ in range(size)]
    ratios = [LOADS[load](rng, member / size) for member in range(size)]
    share = BUCKETS[bucket] * sum(capacities) / size
    # Where no bucket has levelled the nodes, the last round was an empty one, and its level the coolest node's.
    last_level = _LAST_LEVEL if load.startswith("levelled") else min(ratios)
    hint = last_level if hinted else None
    return [Inputs(share, ratio * c, c, epsilon, hint) for ratio, c in zip(ratios, capacities, strict=True)]


def traffic(scenario: Scenario) -> tuple[Outcome, float]:
    """The checked round, and the encoded bytes that a node sends in it on average."""
    sizes: list[int] = []
    outcome = checked(scenario, lambda message, copies: sizes.append(copies * len(encode_message(_ROUND_ID, message))))
    return outcome, sum(sizes) / len(scenario.links)


def _agents(scenario: Scenario) -> tuple[int, float, float, float]:
    """Steps, messages a node, bytes a node and time, as for `_central`."""
    outcome, size_bytes = traffic(scenario)
    return outcome.iterations, outcome.messages / len(scenario.links), size_bytes, outcome.time


def _central(size: int, faults: Faults, seed: int) -> tuple[int, float, float, float]:
    """One place asks each node for its load and capacity, and asks again if either message is lost."""
    rng = random.Random(seed)
    sent, slowest = 0, 0.0
    for _ in range(size):
        for attempt in itertools.count():
            asked = rng.random() >= faults.loss
            sent += 1 + asked
            if asked and rng.random() >= faults.loss:
                slowest = max(slowest, attempt * faults.resend_after + faults.latency(rng) + faults.latency(rng))
                break
    return 1, sent / size, sent / size * 2 * _FLOAT_BYTES, slowest
