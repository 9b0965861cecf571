"""One round to simulate: the nodes, their links and the network's faults. One seed draws all of it."""

import math
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from evenload.consensus import overlay
from evenload.consensus.guest import Member, member_for
from evenload.consensus.overlay import Links
from evenload.consensus.peer import Bounds, Inputs, Peer
from evenload.simulation.faults.checker import true_level

CORE_CYCLES = 2.5e9 * 60  # of one core in one horizon
_LARGEST_RING = 8  # a ring needs about size² steps


@dataclass(frozen=True, slots=True)
class Faults:
    """Times are in units of the mean latency of a link."""

    loss: float = 0.0
    duplicates: float = 0.0
    jitter: float = 0.0  # σ of the log-normal latency. Above 0, messages can overtake each other
    latest_start: float = 0.0
    stragglers: frozenset[int] = frozenset()
    slowdown: float = 100.0  # of every message to or from a straggler
    resend_after: float = 10.0  # the first pause before a silent peer repeats itself
    operator_delays: bool = False  # each order and answer takes as long as a message on its node's links

    def latency(self, rng: random.Random) -> float:
        return math.exp(rng.gauss(-(self.jitter**2) / 2, self.jitter))


@dataclass(frozen=True, slots=True)
class Scenario:
    seed: int
    links: Sequence[Links]
    inputs: Sequence[Inputs]
    faults: Faults
    rash: bool = False  # the peers are `RashPeer`s


class RashPeer(Peer):
    """Keeps only the bins around its own parcel's last level, so windows often miss. The promise must hold even so."""

    def _likely_levels(self) -> Bounds:
        return self.latest.bounds[0] if self.latest and self._depth > 1 else super()._likely_levels()


def members(links: Sequence[Links], inputs: Sequence[Inputs], rash: bool = False) -> list[Member]:
    return [
        RashPeer(each, own) if rash and not each.is_guest else member_for(each, own)
        for each, own in zip(links, inputs, strict=True)
    ]


def compact(inputs: Sequence[Inputs]) -> list[Inputs]:
    """The round as the operator orders it when all agents can: compact, and a survey if there is no work."""
    survey = not any(each.share for each in inputs)
    return [replace(each, compact=True, survey=survey) for each in inputs]


def overlay_links(size: int) -> list[Links]:
    return [overlay.links(member, size) for member in range(size)]


def ring_links(size: int) -> list[Links]:
    """A one-way ring of two or more. Each member keeps half, or the mass would only go round."""
    return [Links(m, ((m - 1) % size,), (m, (m + 1) % size), size - 1) for m in range(size)]


def one_hop_early(links: Sequence[Links]) -> list[Links]:
    """Weakens the rule: the peers trust bounds that have travelled one hop less than the diameter."""
    return [replace(each, diameter=each.diameter - 1) for each in links]


def draw_scenario(seed: int, max_nodes: int = 200) -> Scenario:
    rng = random.Random(seed)
    size = _draw_size(rng, max_nodes)
    on_ring = 2 <= size <= _LARGEST_RING and rng.random() < 0.2
    inputs, faults = _draw_inputs(rng, size), _draw_faults(rng, size)
    guests, rash = 0, False
    if rng.random() < 0.75:
        inputs = compact(inputs) if rng.random() < 0.8 else [replace(each, compact=True) for each in inputs]
        guests, rash = rng.choice([0, 0, min(1, size - 1), rng.randrange(size)]), rng.random() < 0.2
    mixing = size - guests
    if guests and rng.random() < 0.5:
        faults = replace(faults, stragglers=frozenset(range(mixing, size)))
    digraph = ring_links(mixing) if on_ring and mixing > 1 else overlay_links(mixing)
    return Scenario(seed, overlay.with_guests(digraph, rng.choices(range(mixing), k=guests)), inputs, faults, rash)


def _draw_size(rng: random.Random, max_nodes: int) -> int:
    """Mostly small: a run costs in proportion to its size, and few nodes average out the least."""
    ceiling = max_nodes if rng.random() < 0.25 else min(max_nodes, rng.choice([6, 30]))
    return rng.randint(1, ceiling)


def _draw_faults(rng: random.Random, size: int) -> Faults:
    straggler_count = rng.choice([0, 0, 1, math.ceil(size / 10)])
    return Faults(
        loss=rng.choice([0.0, rng.uniform(0, 0.4), 0.4]),
        duplicates=rng.choice([0.0, rng.uniform(0, 0.3)]),
        jitter=rng.choice([0.0, 0.5, 1.0, 2.0]),
        latest_start=rng.choice([0.0, 3.0, 100.0]),
        stragglers=frozenset(rng.sample(range(size), straggler_count)),
        resend_after=rng.choice([3.0, 10.0, 30.0]),
    )


def _draw_inputs(rng: random.Random, size: int) -> list[Inputs]:
    capacities = _draw_capacities(rng, size)
    loads = [ratio * (c or CORE_CYCLES) for ratio, c in zip(_draw_utilizations(rng, size), capacities, strict=True)]
    empty, one_pod, usual, overload = 0.0, 10 ** rng.uniform(-7, -2), rng.uniform(0, 0.6), 10 ** rng.uniform(0, 1.3)
    work = sum(capacities) * rng.choice([empty, one_pod, usual, usual, overload])
    weights = [1.0] * size
    if rng.random() < 0.5:
        weights = [rng.random() * (rng.random() < 0.3) for _ in range(size)]
        weights[rng.randrange(size)] = 1.0
    shares = [work * weight / sum(weights) for weight in weights]
    epsilon = rng.choice([1e-3, 1e-5])
    level = true_level(work, loads, capacities)
    hint = rng.choice([None, None, level, abs(level + rng.gauss(0, 0.02)), rng.uniform(0, 2)])
    return [Inputs(*node, epsilon, hint) for node in zip(shares, loads, capacities, strict=True)]


def _draw_capacities(rng: random.Random, size: int) -> list[float]:
    kind = rng.choice(["equal", "spread", "extremes"])
    exponents = [{"equal": 0, "spread": rng.random(), "extremes": rng.randrange(2)}[kind] for _ in range(size)]
    capacities = [CORE_CYCLES * 1000.0**exponent for exponent in exponents]
    for relay in rng.sample(range(size), rng.choice([0, 0, rng.randrange(size), size - 1])):
        capacities[relay] = 0.0
    return capacities


def _draw_utilizations(rng: random.Random, size: int) -> list[float]:
    centre = rng.random()
    draw: Callable[[], float] = rng.choice(
        [
            lambda: 0.0,
            lambda: centre,
            lambda: abs(rng.gauss(centre, 0.002)),
            lambda: rng.random(),
            lambda: rng.choice([0.0, 0.25, 0.5, 1.0]),  # exactly on candidate levels
            lambda: rng.expovariate(0.5),
        ]
    )
    return [draw() for _ in range(size)]
