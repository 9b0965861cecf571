"""The vectorised algorithms, against plain node-by-node runs on the same delays."""

import heapq
import math
from collections import defaultdict

import numpy as np
import pytest

from evenload.consensus.peer import Inputs, Peer
from evenload.simulation.paper import digraph, graphs
from evenload.simulation.paper.algorithms import Run, run
from evenload.simulation.paper.cells import Cell, published
from evenload.simulation.paper.mixing import random_delays
from evenload.simulation.paper.statistics import Convergence, convergence, violations

EPSILON = 1e-5
GRAPHS = {
    "five nodes": graphs.five_nodes,
    "ring": lambda: graphs.ring(3),
    "overlay": lambda: graphs.overlay_digraph(11),
    "random": lambda: graphs.random_digraph(25, np.random.default_rng(1)),
}


class Setup:
    def __init__(self, graph, bound):
        rng = np.random.default_rng(bound)
        self.graph, self.bound = graph, bound
        self.edges = [(i, j) for i in range(graph.size) for j in graph.receivers(i).tolist()]
        self.y, self.z = rng.uniform(0, 1, graph.size).tolist(), rng.uniform(1, 3, graph.size).tolist()
        self.delays = rng.integers(0, bound + 1, (1000, len(self.edges)))

    def vectorised(self, stop):
        stream = iter(self.delays.ravel())
        delays = lambda count: np.fromiter(stream, int, count)  # noqa: E731
        return run(self.graph, self.y, self.z, delay=self.bound, stop=stop, delays=delays)

    def node_by_node(self):
        """Algorithm 2, message by message. Returns the ratios at each step, until all flags are up."""
        nodes, window = range(self.graph.size), (1 + self.bound) * self.graph.diameter
        y, z, low, high = list(self.y), list(self.z), [-math.inf for _ in nodes], [math.inf for _ in nodes]
        weights = [1 / (1 + sum(sender == i for sender, _ in self.edges)) for i in nodes]
        arrivals, history = defaultdict(list), []
        for k, delays in enumerate(self.delays):
            history.append([y[j] / z[j] for j in nodes])
            if k and k % window == 0:
                flags = {high[j] - low[j] < EPSILON for j in nodes}
                assert len(flags) == 1, "all nodes stop at the same check"
                if flags == {True}:
                    return history
                low, high = list(history[-1]), list(history[-1])
            y, z = [y[i] * weights[i] for i in nodes], [z[i] * weights[i] for i in nodes]
            for (i, j), delay in zip(self.edges, delays, strict=True):
                arrivals[k + delay].append((j, y[i], z[i], low[i], high[i], k // window))
            for j, their_y, their_z, their_low, their_high, sent_in in arrivals.pop(k, []):
                y[j], z[j] = y[j] + their_y, z[j] + their_z
                if sent_in == k // window:
                    low[j], high[j] = min(low[j], their_low), max(high[j], their_high)
        raise AssertionError("no stop")

    def agents(self):
        """The product's peers on links that keep order. Returns their levels and the tick of the last stop."""
        inputs = [Inputs(y, 0.0, z, EPSILON) for y, z in zip(self.y, self.z, strict=True)]
        peers = [Peer(*node) for node in zip(self.graph.links(), inputs, strict=True)]
        events, busy_until, now = [], defaultdict(int), 0

        def send(messages):
            for message in messages:
                for edge, (i, j) in enumerate(self.edges):
                    if i == message.sender:
                        busy_until[edge] = max(busy_until[edge], now + 1 + self.delays[message.depth, edge])
                        heapq.heappush(events, (busy_until[edge], message.depth, edge, j, message))

        for peer in peers:
            send(peer.start())
        while any(peer.level is None for peer in peers):
            now, _, _, j, message = heapq.heappop(events)
            send(peers[j].receive(message))
        return [peer.level for peer in peers], now


@pytest.fixture(params=[(name, bound) for name in GRAPHS for bound in (0, 1, 4)], ids=str)
def setup(request, monkeypatch):
    monkeypatch.setattr(digraph, "_BLOCK_EDGES", 16)  # so that small graphs span several blocks too
    return Setup(GRAPHS[request.param[0]](), request.param[1])


def test_algorithms_1_and_2_agree_with_a_node_by_node_run(setup):
    np.testing.assert_allclose(setup.vectorised("printed").ratios, setup.node_by_node(), rtol=1e-12)


def test_the_printed_rule_stops_one_window_after_the_spread_is_below_epsilon(setup):
    spread = setup.vectorised("spread")
    assert np.ptp(spread.answers) < EPSILON
    assert setup.vectorised("printed").iterations == spread.iterations + spread.window


def test_the_certified_stop_agrees_with_the_agents_state_machine(setup):
    levels, ticks = setup.agents()
    vectorised = setup.vectorised("certified")
    assert vectorised.iterations == ticks
    np.testing.assert_allclose(vectorised.answers, levels, rtol=1e-11)
    assert vectorised.error < EPSILON / 2


def test_the_printed_rule_can_stop_far_from_the_level_and_the_certified_does_not():
    printed, certified = (Cell(2, 5, stop, graph=graphs.GRAPHS["ring"]).trial(146) for stop in ("printed", "certified"))
    assert printed.stopped
    assert printed.error > 1000 * EPSILON
    assert certified.stopped
    assert certified.error < EPSILON


def test_delays_are_a_rounded_uniform():
    shares = np.bincount(random_delays(4, np.random.default_rng(0))(100_000)) / 100_000
    np.testing.assert_allclose(shares, [1 / 8, 1 / 4, 1 / 4, 1 / 4, 1 / 8], atol=0.005)


def test_the_published_means_at_100_and_200_nodes_are_reproduced():
    assert len(published()) == 66
    for known in published():
        if known.sweep == "delays" and known.nodes in (100, 200):
            counts = [Cell(known.nodes, known.delay).trial(0, number).iterations for number in range(3)]
            assert np.mean(counts) == pytest.approx(known.iterations, rel=0.2), known


@pytest.mark.parametrize("stop", ["spread", "printed", "certified"])
def test_a_run_that_hits_the_limit_says_so(stop):
    result = run(graphs.ring(30), range(30), np.ones(30), delay=2, stop=stop, max_iterations=50)
    assert (result.stopped, result.iterations) == (False, 50)


@pytest.mark.parametrize(
    "change", [{"y": [1]}, {"z": [1, 0]}, {"y": [1, math.nan]}, {"stop": "soon"}, {"epsilon": 0}, {"delay": -1}]
)
def test_bad_arguments_are_refused(change):
    with pytest.raises(ValueError, match=next(iter(change))):
        run(graphs.ring(2), **{"y": [1, 2], "z": [1, 1], **change})


def test_convergence_statistics():
    ratios = np.array([[9, 9], [0, 9], [9, 9], [0, 9], [0, 0]], dtype=float)
    result = convergence(Run(True, 4, 2, 0.0, ratios[-1], ratios), epsilon=1)
    assert result == Convergence(first=1, last=4, mean=3.5, window=3, leaves=0.5)


def test_only_mass_in_flight_takes_a_ratio_out_of_the_last_checks_range():
    delayed = [Cell(20, 10).trial(0, number) for number in range(20)]
    assert any(violations(each).any() for each in delayed)
    assert not any(violations(each, memory=10).any() for each in delayed)
    assert not violations(Cell(20, 0).trial(0)).any()
