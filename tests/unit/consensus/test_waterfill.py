import numpy as np
import pytest

from evenload.consensus import waterfill
from evenload.consensus.overlay import links
from evenload.consensus.peer import Inputs, Peer


@pytest.mark.parametrize(
    ("work", "loads", "capacities", "level"),
    [
        pytest.param(6, [1, 3], [10, 10], 0.5, id="the paper's case: all below the level"),
        pytest.param(2, [1, 9], [10, 10], 0.3, id="a node above the level gives nothing back"),
        pytest.param(0, [2, 9], [10, 10], 0.2, id="an empty bucket: the coolest node"),
        pytest.param(40, [0, 0], [10, 10], 2.0, id="overload"),
    ],
)
def test_closed_form(work, loads, capacities, level):
    assert waterfill.closed_form(work, loads, capacities) == pytest.approx(level)


def test_the_bounds_hold_the_level_and_are_no_wider_than_a_bin():
    random = np.random.default_rng(1)
    candidates = waterfill.first_candidates(None, 1e-3)
    for _ in range(300):
        capacities = 10 ** random.uniform(0, 3, random.integers(1, 20))
        loads = capacities * random.uniform(0, 0.6, len(capacities))
        work = random.choice([0, 1e-4, 0.3]) * capacities.sum()
        mass = sum(waterfill.mass_of(0, *node, candidates) for node in zip(loads, capacities, strict=True))
        mass[0] = work
        low, high = waterfill.level_bounds(mass, candidates)
        assert low - 1e-12 <= waterfill.closed_form(work, loads, capacities) <= high + 1e-12
        assert high - low < 0.01


def test_the_bounds_of_a_folded_mass_hold_the_level_whatever_the_window():
    random = np.random.default_rng(2)
    candidates = waterfill.first_candidates(0.3, 1e-3)
    for _ in range(300):
        capacities = 10 ** random.uniform(0, 3, random.integers(1, 20))
        loads = capacities * random.exponential(0.5, len(capacities))
        mass = sum(waterfill.mass_of(0, *node, candidates) for node in zip(loads, capacities, strict=True))
        mass[0] = random.choice([0, 1e-4, 0.3, 9]) * capacities.sum()
        level = waterfill.closed_form(mass[0], loads, capacities)
        one, other = (waterfill.Window(*sorted(random.integers(0, 256, 2).tolist())) for _ in range(2))
        both = one.within(other)
        halves = waterfill.fold(mass / 2, one) + waterfill.fold(mass / 2, other)
        low, high = waterfill.level_bounds(waterfill.fold(halves, both), candidates, both)
        assert low - 1e-12 <= level <= high + 1e-12
        around = waterfill.window_around(level, level, candidates)
        narrowed = waterfill.level_bounds(waterfill.fold(mass, around), candidates, around)
        assert narrowed == pytest.approx(waterfill.level_bounds(mass, candidates))


def test_sums_that_arrive_late_take_no_mass_back():
    peers = [Peer(links(member, 64), Inputs(1.0, member, 100.0, 1e-9)) for member in range(64)]
    slow = peers[0]
    ahead = slow.links.senders[0]
    in_flight = [message for peer in peers for message in peer.start()]
    withheld = []
    while in_flight:
        message = in_flight.pop(0)
        for receiver in peers[message.sender].links.receivers:
            if (message.sender, receiver) == (ahead, 0):
                withheld.append(message)
            else:
                in_flight += peers[receiver].receive(message)
    assert len(withheld) >= 3
    sums = [slow.latest.sums] + [sent.sums for message in reversed(withheld) for sent in slow.receive(message)]
    assert len(sums) > 1
    assert (np.diff(sums, axis=0) >= 0).all()
