"""All schedules on two and three nodes. `evenload simulate schedules` searches deeper."""

from dataclasses import replace
from itertools import product

import pytest

from evenload.consensus.peer import Peer
from evenload.simulation.experiments.schedules import CASES, GRAPHS, case_inputs
from evenload.simulation.faults.exhaustive import search
from evenload.simulation.faults.scenario import one_hop_early

DEPTH = 6


@pytest.mark.parametrize(
    ("graph", "case"), [*product(["pair", "triangle", "ring"], CASES), ("line", "a relay, unequal nodes")]
)
def test_no_schedule_stops_wrongly(graph, case):
    result = search(GRAPHS[graph], case_inputs(case, len(GRAPHS[graph])), DEPTH)
    assert result.failure is None, result.schedule
    assert result.stopped_states


@pytest.mark.parametrize("layout", ["compact", "survey"])
@pytest.mark.parametrize("graph", ["triangle", "ring", "pair and guest"])
def test_no_schedule_of_a_compact_round_stops_wrongly(graph, layout):
    result = search(GRAPHS[graph], case_inputs("a relay, unequal nodes", 3, layout), DEPTH)
    assert result.failure is None, result.schedule
    assert result.stopped_states


def test_no_schedule_stops_wrongly_when_the_windows_miss():
    result = search(GRAPHS["ring"], case_inputs("a node above the level", 3, "rash"), DEPTH, rash=True)
    assert result.failure is None, result.schedule
    assert result.stopped_states


def test_the_search_finds_a_host_that_does_not_wait_for_its_guest():
    first, host, guest = GRAPHS["pair and guest"]
    inputs = case_inputs("a relay, unequal nodes", 3, "compact")
    assert "ε from the level" in search([first, replace(host, guests=()), guest], inputs, DEPTH).failure


@pytest.mark.parametrize("graph", ["pair", "triangle", "ring", "line"])
def test_the_search_finds_a_stop_made_one_hop_early(graph):
    links = one_hop_early(GRAPHS[graph])
    assert "ε from the level" in search(links, case_inputs("all work on one node", len(links)), DEPTH).failure


def test_the_search_finds_a_deadlock_that_needs_a_lost_message(monkeypatch):
    """A peer that insists on each message in turn is stuck once the sender resends only a later one."""
    receive = Peer.receive

    def in_order_only(peer, message):
        return receive(peer, message) if message.depth == peer.latest.depth else []

    monkeypatch.setattr(Peer, "receive", in_order_only)
    result = search(GRAPHS["pair"], case_inputs("all work on one node", 2), DEPTH)
    assert "never stopped" in result.failure
    assert result.schedule == ("node 0 gets message 0 of pass 0 from node 1",)
