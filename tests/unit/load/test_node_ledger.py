"""A scripted node feeds the ledger. Loads are compared as the mean cores expected over the next horizon."""

import random

import pytest

from evenload.load.meter import Terms
from evenload.load.node_ledger import NodeLedger
from evenload.load.work import PodEntry

HZ, HORIZON, BACKGROUND = 2e9, 60, 0.5


class Node:
    def __init__(self, pod_cgroups, cores=8):
        self.pod_cgroups = pod_cgroups
        self.terms = Terms(cores, None, 3e9, HORIZON)
        self.now = self.total = 0.0
        self.background = BACKGROUND
        self.burning = {}  # uid: cores
        self.counters = {}
        self.restart_agent()
        self.run(15)

    def restart_agent(self):
        self.ledger = NodeLedger(lambda: self.now, HZ, "test", "test")
        self.sample()
        self.ledger.read(self.terms)

    def sample(self):
        self.ledger.observe(self.total, dict(self.counters) if self.pod_cgroups else {})

    def run(self, seconds):
        for _ in range(seconds):
            self.now += 1
            self.total += self.background + sum(self.burning.values())
            for uid, cores in self.burning.items():
                self.counters[uid] = self.counters.get(uid, 0.0) + cores
            self.sample()

    def tell(self, uid, cpu_seconds, cores, running_seconds=None, replace=False):
        cycles = None if cpu_seconds is None else cpu_seconds * HZ
        self.ledger.track([PodEntry(uid, cycles, cores, running_seconds)], [], replace=replace)

    def start(self, uid, cpu_seconds, cores, uses):
        self.tell(uid, cpu_seconds, cores, 0.0)
        self.burning[uid] = uses

    def pause(self, uid):
        """A pod that rests for a moment counts by what is left of its declaration."""
        self.burning[uid] = 0
        self.run(1)

    def end(self, uid, news_takes=1):
        self.burning[uid] = 0
        self.run(news_takes)
        del self.burning[uid]
        self.ledger.track([], [uid], replace=False)

    @property
    def load(self):
        return self.ledger.read(self.terms).load / HZ / HORIZON


def pods_add(cores):
    return pytest.approx(BACKGROUND + cores, abs=0.02)


@pytest.fixture(params=[True, False], ids=["pod-cgroups", "node-total-only"])
def node(request):
    return Node(request.param)


@pytest.fixture
def seeing_node():
    return Node(pod_cgroups=True)


def test_a_pod_counts_once_from_choice_to_end(node):
    node.tell("a", 200, 2)
    for _ in range(90):  # its image pulls
        assert node.load == pods_add(2)
        node.run(1)
    node.start("a", 200, 2, uses=2)
    for _ in range(100):
        assert node.load == pods_add(2)
        node.run(1)
    node.end("a")
    for _ in range(15):
        assert node.load == pods_add(0)
        node.run(1)


def test_what_is_left_of_a_declaration_shrinks_as_it_is_used(seeing_node):
    seeing_node.tell("a", 30, 1)
    assert seeing_node.load == pods_add(30 / HORIZON)
    seeing_node.start("a", 30, 1, uses=1)
    seeing_node.run(18)
    assert seeing_node.load == pods_add(1)  # never less than it uses now
    seeing_node.pause("a")
    assert seeing_node.load == pods_add(12 / HORIZON)


@pytest.mark.parametrize("cpu_seconds", [None, 1000])
def test_late_news_of_a_start_does_not_count_the_pod_twice(node, cpu_seconds):
    node.tell("a", cpu_seconds, 2)
    node.run(10)
    node.burning["a"] = 2
    node.run(3)
    node.tell("a", cpu_seconds, 2, running_seconds=3)
    for _ in range(15):
        assert node.load == pods_add(2)
        node.run(1)


@pytest.mark.parametrize("cpu_seconds", [0, 10])
def test_a_pod_that_outruns_its_declaration_counts_as_measured(node, cpu_seconds):
    node.start("a", cpu_seconds, 1, uses=1)
    node.run(3)
    for _ in range(30):
        assert node.load == pods_add(1)
        node.run(1)


def test_a_pod_that_stops_just_past_its_declaration_is_done(seeing_node):
    seeing_node.start("a", 19.5, 1, uses=1)
    seeing_node.run(20)
    seeing_node.pause("a")
    assert seeing_node.load == pods_add(0)


@pytest.mark.parametrize("news_takes", [1, 8])
@pytest.mark.parametrize(("cpu_seconds", "cores"), [(1000, 2), (None, 0.1), (None, 6), (1, 1)])
def test_a_pod_that_ends_early_takes_its_load_with_it(node, cpu_seconds, cores, news_takes):
    node.start("a", cpu_seconds, cores, uses=2)
    node.run(30)
    node.end("a", news_takes)
    for _ in range(15):
        assert node.load == pods_add(0)
        node.run(1)


def test_a_restart_begins_the_work_again(node):
    node.background = 0
    node.run(10)
    node.start("a", 50, 1, uses=1)
    node.run(30)
    node.pause("a")
    node.tell("a", 50, 1, running_seconds=30.2)  # the same start, told again
    assert node.load == pytest.approx(20 / HORIZON)
    node.start("a", 50, 1, uses=1)
    assert node.load == pytest.approx(50 / HORIZON)


def test_a_stopped_container_does_not_bring_its_work_back(seeing_node):
    node = seeing_node
    node.start("a", 20, 1, uses=1)
    node.run(20)
    node.pause("a")
    node.tell("a", 20, 1, running_seconds=None)
    assert node.load == pods_add(0)


@pytest.mark.parametrize(("asks", "uses"), [(0.1, 2), (4, 0.2), (1, 1)])
def test_an_endless_pod_goes_from_its_request_to_its_use(node, asks, uses):
    node.tell("a", None, asks)
    assert node.load == pods_add(asks)
    node.start("a", None, asks, uses)
    for _ in range(16):
        assert min(asks, uses) - 0.02 <= node.load - BACKGROUND <= max(asks, uses) + 0.02
        node.run(1)
    assert node.load == pods_add(uses)


@pytest.mark.parametrize("news_takes", [0, 3])
def test_use_above_the_request_counts_from_the_first_sample_after_the_warm_up(seeing_node, news_takes):
    seeing_node.tell("p", None, 0.1)
    seeing_node.burning["p"] = 5  # the runtime's set-up
    for second in range(4):
        if second == news_takes:
            seeing_node.tell("p", None, 0.1, running_seconds=second)
        if second < 3:
            seeing_node.run(1)
        seeing_node.burning["p"] = 2
    assert seeing_node.load == pods_add(2)


def test_a_slow_pod_is_believed_only_after_a_while(seeing_node):
    seeing_node.start("a", 1000, 2, uses=0.2)
    seeing_node.run(5)
    assert seeing_node.load > BACKGROUND + 1.5  # it may be fetching its input
    seeing_node.run(20)
    assert seeing_node.load == pods_add(0.2)


def test_without_pod_cgroups_a_slow_pod_is_right_once_its_declaration_runs_out():
    node = Node(pod_cgroups=False)
    node.start("a", 14, 1, uses=0.2)
    node.run(35)
    assert node.load == pods_add(0.2)


def test_a_pod_with_more_threads_than_cores_asked_for_counts_in_full(node):
    node.start("a", 1000, 1, uses=4)
    node.run(16)
    assert node.load == pods_add(4)


@pytest.mark.parametrize("cpu_seconds", [None, 1000])
def test_starved_pods_count_what_they_want(node, cpu_seconds):
    for uid in "abc":
        node.start(uid, cpu_seconds, 4, uses=2.5)
    node.run(40)
    assert node.load == pods_add(12)


def test_a_resting_pod_on_a_full_node_is_not_taken_for_starved(seeing_node):
    seeing_node.start("busy", None, 7.5, uses=7.5)
    seeing_node.start("resting", None, 4, uses=0)
    seeing_node.run(10)
    assert seeing_node.load == pods_add(7.5)


@pytest.mark.parametrize("cpu_seconds", [None, 70])
def test_an_agent_restart_rebuilds_the_load(node, cpu_seconds):
    node.start("a", cpu_seconds, 1, uses=1)
    node.run(40)
    node.restart_agent()
    node.run(3)
    assert node.load == pods_add(1)  # not yet told of the pod
    node.tell("a", cpu_seconds, 1, running_seconds=43, replace=True)
    assert node.load == pods_add(1)


def test_a_restarted_agent_knows_how_far_a_pod_has_got(seeing_node):
    seeing_node.start("a", 70, 1, uses=1)
    seeing_node.run(40)
    seeing_node.restart_agent()
    seeing_node.tell("a", 70, 1, running_seconds=40, replace=True)
    seeing_node.run(3)
    seeing_node.pause("a")
    assert seeing_node.load == pods_add(27 / HORIZON)


def test_a_new_operator_changes_nothing_but_what_ended_meanwhile(node):
    node.start("stays", 50, 1, uses=1)
    node.start("ends", 1000, 2, uses=2)
    node.run(20)
    node.burning["ends"] = 0
    node.run(1)
    node.tell("stays", 50, 1, running_seconds=21, replace=True)
    assert node.load == pods_add(1)


def test_a_static_pod_counts_once_though_its_cgroup_has_another_name(seeing_node):
    seeing_node.burning["config-hash"] = 1
    seeing_node.run(15)
    seeing_node.tell("mirror-uid", None, 0.25, running_seconds=15)
    for _ in range(15):
        assert seeing_node.load == pods_add(1)
        seeing_node.run(1)


def test_a_pod_whose_cgroup_is_gone_counts_no_more(seeing_node):
    seeing_node.start("a", 1000, 2, uses=2)
    seeing_node.run(10)
    del seeing_node.burning["a"], seeing_node.counters["a"]
    seeing_node.run(1)
    assert seeing_node.load == pods_add(0)


def test_a_deleted_pod_that_burns_on_still_counts(node):
    node.start("a", 1000, 2, uses=2)
    node.run(10)
    node.ledger.track([], ["a"], replace=False)
    node.run(3)
    assert node.load == pods_add(2)


def test_the_runtimes_start_up_spike_is_not_taken_for_a_horizons_load(node):
    node.tell("a", 30, 1)
    node.background += 1.5
    node.run(3)
    assert node.load < BACKGROUND + 0.5 + 0.1


def test_new_load_shows_in_ten_seconds_and_even_amid_endless_churn(seeing_node):
    seeing_node.background += 1
    seeing_node.run(10)
    assert seeing_node.load == pods_add(1)
    seeing_node.background += 1
    for second in range(180):
        seeing_node.tell(f"pod-{second}", 0, 1)
        seeing_node.run(1)
    assert seeing_node.load == pods_add(2)


def test_noise_is_smoothed_without_bias(node):
    rng, loads = random.Random(1), []
    for _ in range(500):
        node.background = 2.0 if rng.random() < 0.25 else 0.0
        node.run(1)
        loads.append(node.load)
    assert sum(loads) / len(loads) == pytest.approx(BACKGROUND, abs=0.08)
    assert max(loads) < 1.5


def test_usage_is_reported_once_and_only_where_measured(node):
    node.start("a", 100, 1, uses=0.5)
    node.tell("never-ran", 100, 1)
    node.run(20)
    node.end("a", news_takes=0)
    node.ledger.track([], ["never-ran", "a", "unknown"], replace=False)
    usage = [(u.uid, u.cycles, u.cpu_seconds, u.wall_seconds) for u in node.ledger.take_usage()]
    assert usage == ([("a", 10 * HZ, 10, 20)] if node.pod_cgroups else [])
    assert node.ledger.take_usage() == []


def test_usage_of_a_pod_that_came_and_went_between_two_rounds(seeing_node):
    seeing_node.burning["brief"] = 2
    seeing_node.run(3)
    del seeing_node.burning["brief"], seeing_node.counters["brief"]
    seeing_node.run(3)
    seeing_node.ledger.track([], ["brief"], replace=False)
    assert [(usage.cpu_seconds, usage.wall_seconds) for usage in seeing_node.ledger.take_usage()] == [(6, 3)]


def test_no_fresh_sample_is_no_reading(node):
    node.now += 6
    assert (node.ledger.read(node.terms), node.ledger.used_cores) == (None, None)


def test_a_counter_that_steps_back_is_not_idleness(node):
    node.total = 0.0
    node.run(1)
    assert (node.ledger.used_cores, node.load) == (BACKGROUND, pods_add(0))


def test_the_override_sets_capacity_and_how_fast_cycles_are_used(seeing_node):
    seeing_node.start("a", 40, 1, uses=1)
    seeing_node.run(10)
    seeing_node.pause("a")
    reading = seeing_node.ledger.read(Terms(8, 2 * HZ, 3e9, HORIZON))
    assert (reading.hz, reading.hz_source, reading.capacity) == (2 * HZ, "override", 8 * 2 * HZ * HORIZON)
    assert reading.load == pytest.approx(20 * HZ + BACKGROUND * 2 * HZ * HORIZON)


def test_nothing_is_kept_of_pods_that_have_gone(node):
    for number in range(100):
        node.start(f"pod-{number}", 1, 1, uses=1)
        node.run(1)
        node.end(f"pod-{number}")
        node.counters.clear()
    node.run(1)
    assert not node.ledger._accounts
    assert not node.ledger._unclaimed
