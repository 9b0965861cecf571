"""The promise of the certified stop, on seeded networks. `tests/soak.py` runs 10,000 of these."""

import math
from dataclasses import replace
from itertools import pairwise

import pytest

from evenload.consensus import waterfill
from evenload.consensus.overlay import with_guests
from evenload.consensus.peer import Handover, Inputs, Message, Peer
from evenload.simulation.experiments.cost import model_cluster, traffic
from evenload.simulation.faults.checker import Checker, true_level
from evenload.simulation.faults.network import simulate
from evenload.simulation.faults.scenario import Faults, Scenario, compact, draw_scenario, one_hop_early, overlay_links
from evenload.v1.agent_pb2 import PeerMessage
from evenload.wire.codec import decode_message, encode_message


def failure_of(scenario):
    outcome = simulate(scenario)
    return Checker(scenario.inputs).failure(outcome.levels, outcome.balance_levels)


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

    def watch(mass, *bins):
        least.append(mass.min())
        return level_bounds(mass, *bins)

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
        assert type(decoded) is type(message)
        kinds.add(type(message))
        if not isinstance(message, Message):
            assert decoded == message
            return
        assert replace(decoded, sums=None) == replace(message, sums=None)
        assert abs(decoded.sums - message.sums).max() <= 1e-14 * message.sums.max()
        passes.add(message.pass_number)

    passes, kinds = set(), set()
    for seed in range(60):
        simulate(draw_scenario(seed, max_nodes=8), through_the_wire)
    assert passes >= {0, 1}
    assert kinds == {Message, Handover}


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


def test_a_slow_guest_holds_the_round_up_for_only_two_of_its_delays():
    mixing = uneven(Faults(stragglers=frozenset({19}), operator_delays=True))
    hosted = replace(mixing, links=with_guests(overlay_links(19), [0]), inputs=compact(mixing.inputs))
    assert failure_of(hosted) is None
    assert 200 < simulate(hosted).time < 220 < 800 < simulate(mixing).time


@pytest.mark.parametrize(("load", "bucket"), [("uniform", "large"), ("two pools", "small"), ("levelled", "small")])
def test_a_compact_round_of_100_nodes_takes_under_20_kilobytes_a_node_and_no_more_messages(load, bucket):
    full = Scenario(0, overlay_links(100), model_cluster(100, load, bucket, True, 1e-3, seed=0), Faults())
    (before, _), (after, size_bytes) = traffic(full), traffic(replace(full, inputs=compact(full.inputs)))
    assert size_bytes < 20_000
    assert after.messages <= before.messages


@pytest.mark.parametrize("bucket", ["empty", "large"])
@pytest.mark.parametrize("size", [2, 3, 4])
def test_where_everyone_sends_to_everyone_a_compact_round_takes_one_message_on_each_link(size, bucket):
    inputs = compact(model_cluster(size, "uniform", bucket, True, 1e-3, seed=0))
    scenario = Scenario(0, overlay_links(size), inputs, Faults())
    assert failure_of(scenario) is None
    assert (simulate(scenario).time, simulate(scenario).messages) == (1, size * (size - 1))


def test_a_window_that_misses_costs_a_pass_and_no_accuracy():
    careful = Scenario(0, overlay_links(30), compact(model_cluster(30, "uniform", "large", False, 1e-3, 0)), Faults())
    rash = replace(careful, rash=True)
    assert failure_of(rash) is None
    assert simulate(careful).passes == 1 < simulate(rash).passes


def test_a_survey_ends_even_at_a_level_that_doubles_cannot_hold_to_epsilon():
    inputs = compact([Inputs(0.0, 1e18 * (1 + member / 7), 1.0 + member, 1e-3) for member in range(7)])
    outcome = simulate(Scenario(0, overlay_links(7), inputs, Faults(jitter=1.0)))
    assert outcome.balance_levels == [pytest.approx(Checker(inputs).balance_level, rel=1e-12)] * 7


@pytest.mark.parametrize(
    ("balance_levels", "complaint"),
    [
        ([0.502, 0.502], "2 ε from the balance level"),
        ([0.5, 0.5001], "2 different balance levels"),
        ([0.5, None], "only one of the two levels"),
    ],
)
def test_the_checker_names_what_is_wrong_with_a_survey(balance_levels, complaint):
    checker = Checker(compact([Inputs(0.0, 0.2, 1.0, 1e-3), Inputs(0.0, 1.8, 3.0, 1e-3), Inputs(0.0, 9.0, 0.0, 1e-3)]))
    assert checker.failure([0.2, 0.2], [0.5009, 0.5009]) is None
    assert complaint in checker.failure([0.2, 0.2], balance_levels)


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
