"""Telling which agents are slow, and taking them out of the mixing."""

from dataclasses import replace

import pytest

from evenload.simulation.memory_agents import MemoryAgents
from tests.unit.scheduling.scene import Scene, node, pod


class Timed(MemoryAgents):
    def __init__(self, meters):
        super().__init__(meters)
        self.transits = dict.fromkeys(meters, 0.001)
        self.guests = []  # of each attempt
        self.guests_are_cut_off = False

    async def run(self, orders):
        self.guests.append("".join(name for name, order in orders.items() if order.links.is_guest))
        if self.guests_are_cut_off and self.guests[-1]:
            return None
        answers = await super().run(orders)
        return {name: replace(answer, transit=self.transits[name]) for name, answer in answers.items()}


def scene_of(names="abcdef"):
    return Scene([node(name) for name in names], dict.fromkeys(names, 3) | {"b": 0}, agents=Timed)


def guests_in_rounds(scene, count, **transits):
    scene.agents.transits.update(transits)
    for _ in range(count):
        scene.submit(after=10)
    return scene.agents.guests[-count:]


def test_an_agent_that_is_late_three_times_in_a_row_is_a_guest_and_its_node_still_counts():
    scene = scene_of()
    assert guests_in_rounds(scene, 4, b=0.1) == ["", "", "", "b"]
    assert scene.scheduler._coordinator.balance.level == pytest.approx(15 / 24, abs=1e-3)
    scene.submit(pod("p", 2))
    assert (scene.placed(), scene.agents.guests[-1]) == ({"p": "b"}, "b")
    assert scene.api.bound["p"].level == pytest.approx(0.5, abs=1e-3)


def test_a_guest_that_is_quick_again_mixes_again_but_not_within_a_minute():
    scene = scene_of()
    guests_in_rounds(scene, 3, b=0.1)
    assert guests_in_rounds(scene, 7, b=0.001) == ["b"] * 6 + [""]


def test_being_late_now_and_then_or_by_little_or_along_with_most_is_not_being_slow():
    scene = scene_of()
    for transit in (0.1, 0.001, 0.1, 0.001):
        guests_in_rounds(scene, 2, b=transit)
    guests_in_rounds(scene, 4, b=0.02)
    guests_in_rounds(scene, 4, **dict.fromkeys("abcd", 0.5))
    assert not any(scene.agents.guests)


def test_there_are_no_guests_among_four_nodes_nor_beside_an_older_agent():
    assert not any(guests_in_rounds(scene_of("abcd"), 4, b=0.1))
    scene = scene_of()
    scene.agents.live()["a"] = replace(scene.agents.live()["a"], compact=False)
    assert not any(guests_in_rounds(scene, 4, b=0.1))


def test_a_round_that_fails_is_run_again_without_guests():
    scene = scene_of()
    guests_in_rounds(scene, 3, b=0.1)
    scene.agents.guests_are_cut_off = True
    scene.submit(pod("p", 2))
    assert (scene.placed(), scene.agents.guests[3:]) == ({"p": "b"}, ["b", ""])


def test_a_host_that_lies_about_the_level_does_not_take_its_guest_with_it():
    scene = scene_of()
    guests_in_rounds(scene, 3, b=0.1)
    run = scene.agents.run

    async def with_a_lying_host(orders):
        answers = await run(orders)
        return {name: replace(each, level=9.0) if orders[name].links.guests else each for name, each in answers.items()}

    scene.agents.run = with_a_lying_host
    scene.submit(pod("p", 2))
    assert (scene.placed(), list(scene.agents.live())) == ({"p": "b"}, list("bcdef"))
