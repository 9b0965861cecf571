"""The promise of the certified stop, on seeded networks. `tests/soak.py` runs 10,000 of these."""

import math
from dataclasses import replace
from itertools import pairwise

import pytest

from evenload.consensus import waterfill
from evenload.consensus.peer import Inputs, Peer
from evenload.simulation.faults.checker import Checker, true_level
from evenload.simulation.faults.network import simulate
from evenload.simulation.faults.scenario import Faults, Scenario, draw_scenario, one_hop_early, overlay_links
from evenload.v1.agent_pb2 import PeerMessage
from evenload.wire.codec import decode_message, encode_message


def failure_of(scenario):
    return Checker(scenario.inputs).failure(simulate(scenario).levels)


def uneven(faults, size=20):
    return Scenario(1, overlay_links(size), [Inputs(0.2, member / size, 1.0, 1e-5) for member in range(size)], faults)


def test_every_round_ends_on_one_level_within_epsilon():
    failures = {seed: failure for seed in range(150) if (failure := failure_of(draw_scenario(seed, max_nodes=24)))}
    assert not failures


def test_the_checker_catches_a_stop_made_one_hop_early():
    """On graphs of diameter 2 or more, where the weakened peers still hear from others before they stop."""
    scenarios = [s for seed in range(60) if (s := draw_scenario(seed, max_nodes=24)).links[0].diameter >= 2]
    failures = [failure_of(replace(s, links=one_hop_early(s.links))) or "" for s in scenarios]
    assert any("ε from the level" in failure for failure in failures)
    assert any("different levels" in failure for failure in failures)


def test_no_parcel_is_negative_when_an_overtaken_message_arrives(monkeypatch):
    """The argument for the stop needs every parcel to be a non-negative mix of earlier ones."""
    least, level_bounds = [], waterfill.level_bounds

    def watch(mass, candidates):
        least.append(mass.min())
        return level_bounds(mass, candidates)

    monkeypatch.setattr(waterfill, "level_bounds", watch)
    for seed in range(10):
        # The work sits on one node, so a neighbour's mass cannot hide a negative part.
        inputs = [Inputs(9.0 * (member == seed), member / 30, 1.0, 1e-3) for member in range(30)]
        simulate(Scenario(seed, overlay_links(30), inputs, Faults(jitter=2.0, resend_after=1000.0)))
    assert min(least) == 0


def test_the_wire_accepts_every_message_of_an_honest_peer():
    def through_the_wire(message, copies):
        raw = encode_message("round", message)
        decoded = decode_message(PeerMessage.FromString(raw))
        assert (decoded.bounds, decoded.bracket) == (message.bounds, message.bracket)
        passes.add(message.pass_number)

    passes = set()
    for seed in range(60):
        simulate(draw_scenario(seed, max_nodes=8), through_the_wire)
    assert passes >= {0, 1}


def test_one_seed_gives_one_run():
    assert simulate(draw_scenario(7, max_nodes=24)) == simulate(draw_scenario(7, max_nodes=24))


def test_a_perfect_network_takes_one_latency_a_step():
    outcome = simulate(uneven(Faults()))
    assert outcome.time == outcome.iterations - outcome.passes


@pytest.mark.parametrize(
    ("faults", "seen"),
    [
        (Faults(loss=0.4), lambda depths: any(b > a + 1 for a, b in pairwise(depths))),
        (Faults(duplicates=0.3), lambda depths: len(set(depths)) < len(depths)),
        (Faults(jitter=1.0), lambda depths: depths != sorted(depths)),
    ],
    ids=["loss", "duplicates", "reordering"],
)
def test_the_faults_reach_the_peers(monkeypatch, faults, seen):
    links, receive = {}, Peer.receive

    def watch(peer, message):
        links.setdefault((message.sender, peer.links.member, message.pass_number), []).append(message.depth)
        return receive(peer, message)

    monkeypatch.setattr(Peer, "receive", watch)
    simulate(uneven(Faults()))
    assert not any(map(seen, links.values()))
    links.clear()
    simulate(uneven(faults))
    assert any(map(seen, links.values()))


@pytest.mark.parametrize("faults", [Faults(stragglers=frozenset({3})), Faults(latest_start=1000.0)])
def test_slow_nodes_hold_the_round_up(faults):
    assert simulate(uneven(faults)).time > 10 * simulate(uneven(Faults())).time


def test_a_round_that_cannot_end_is_reported():
    assert failure_of(uneven(Faults(loss=1.0), size=3)) == "3 of 3 nodes never stopped"


@pytest.mark.parametrize(
    ("work", "loads", "capacities", "level"),
    [
        pytest.param(3, [1, 2], [4, 8], 0.5, id="the paper's closed form"),
        pytest.param(2, [0, 9], [10, 10], 0.2, id="a node above the level"),
        pytest.param(0, [3, 1], [10, 10], 0.1, id="an empty bucket"),
        pytest.param(5, [7, 0], [0, 10], 0.5, id="a relay"),
        pytest.param(30, [0, 10], [10, 10], 2.0, id="overload"),
    ],
)
def test_the_checkers_own_level(work, loads, capacities, level):
    assert true_level(work, loads, capacities) == level


@pytest.mark.parametrize(
    ("levels", "complaint"),
    [
        ([0.502, 0.502], "2 ε from the level"),
        ([0.5, math.nan], "nan"),
        ([0.5, 0.5001], "2 different levels"),
        ([0.5, None], "1 of 2 nodes never stopped"),
    ],
)
def test_the_checker_names_what_is_wrong(levels, complaint):
    checker = Checker([Inputs(0.5, 0.0, 1.0, 1e-3)] * 2)
    assert checker.failure([0.5009, 0.5009]) is None
    assert complaint in checker.failure(levels)
