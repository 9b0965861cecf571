"""What pods are charged, and which part of that may make another pod wait."""

from dataclasses import replace

import numpy as np
import pytest

from evenload.load.work import PodEntry, Usage
from tests.unit.ledger.machines import Machines, pod
from tests.unit.scheduling import scene

JOB = ("Job", "render")
DECLARED = {"metadata": {"annotations": {"evenload.io/cpu-seconds": "1200"}}, "limits": {"cpu": "4"}}
CRITICAL = 2_000_000_000


def waiting(reason, key="containerStatuses"):
    return {key: [{"name": "main", "state": {"waiting": {"reason": reason}}}]}


@pytest.mark.parametrize("news", ["its exit code", "its phase, later", "none"])
def test_a_pod_that_failed_at_once_does_not_make_its_successors_look_free(news):
    machines = Machines({"a": 0.4, "b": 0.0})
    status = {"containerStatuses": [{"state": {"terminated": {"exitCode": 1}}}]} if news == "its exit code" else {}
    machines.start(pod("first", owner=JOB, status=status), cores=0.01, seconds=3)
    machines.run(10)
    ((_, usage),) = machines.api.usage
    if news == "its phase, later":
        machines.scheduler.remember_usage(pod("first", owner=JOB, status={"phase": "Failed"}), usage)
    assert machines.ledger.expectation(pod("next", owner=JOB)).source == ("learnt" if news == "none" else "guessed")
    machines.start(*(pod(f"next-{number}", owner=JOB) for number in range(8)), cores=1)
    assert machines.split("next") == [4, 4]


@pytest.mark.parametrize("spec", [{}, {"restartPolicy": "Always", "owner": ("ReplicaSet", "web")}, DECLARED])
def test_pods_that_idle_at_first_are_not_taken_for_idle(spec):
    machines = Machines({"a": 0.0, "b": 2.2})
    spec = spec | {"limits": {"cpu": "1"}}
    for wave in range(4):
        machines.start(pod(f"p-{wave}-0", **spec), pod(f"p-{wave}-1", **spec), cores=1, idle_seconds=60)
        machines.run(8)
    if "owner" not in spec:  # replicas are kept apart, too
        assert machines.split("p") == [5, 3]
    assert sum(machines.utilization().values()) == pytest.approx((8 + 2.2) / 8, abs=0.01)


def test_a_pod_that_stays_idle_counts_as_idle_in_the_end():
    machines = Machines({"a": 0.0})
    machines.start(pod("p", "4"), cores=0.08)
    machines.run(110)
    assert machines.utilization() == {"a": 0.01}


@pytest.mark.parametrize(
    "status",
    [
        waiting("ImagePullBackOff"),
        waiting("CreateContainerConfigError"),
        waiting("CrashLoopBackOff", "initContainerStatuses"),
    ],
)
def test_a_pod_that_cannot_start_holds_nobody_back_until_it_does(status):
    machines = Machines({"a": 0.0}, cores=4)
    machines.scheduler.pod_bound(pod("stuck", "100m", nodeName="a", **DECLARED))
    machines.run(10)
    assert machines.holding() == [1.0]
    machines.scheduler.pod_bound(pod("stuck", "100m", nodeName="a", status=status, **DECLARED))
    machines.submit(pod("small", "100m"))
    assert (machines.placed(), machines.utilization()) == ({"small": "a"}, {"a": 0.05})
    machines.start(pod("stuck", "100m", nodeName="a", **DECLARED), cores=4)
    machines.submit()
    assert machines.holding() == [1.0]


def test_a_pod_that_never_starts_and_says_nothing_stops_holding_others_back():
    machines = Machines({"a": 0.0}, cores=4)
    machines.scheduler.pod_bound(pod("slow", "100m", nodeName="a", status=waiting("ContainerCreating"), **DECLARED))
    machines.run(40)
    assert (machines.holding(), machines.utilization()) == ([0.0], {"a": 1.0})


def test_pinned_cores_are_taken_however_quiet_their_pod():
    machines = Machines({"a": 0.0, "b": 3.0})
    machines.start(pod("quiet", "6", nodeName="a"), cores=0.05)
    machines.ledgers["a"].pinned_cores = {"quiet": 6}
    machines.run(120)
    machines.start(
        *(pod(f"job-{number}", "100m", **DECLARED | {"limits": {"cpu": "1"}}) for number in range(6)), cores=1
    )
    assert 1 <= machines.split("job")[0] <= 2


def test_pods_starve_when_the_cores_that_are_not_pinned_are_full():
    machines = Machines({"a": 0.0})
    machines.start(pod("quiet", "6", nodeName="a"), cores=0.05)
    machines.ledgers["a"].pinned_cores = {"quiet": 6}
    machines.start(*(pod(f"job-{number}", nodeName="a") for number in range(4)), cores=0.5)
    machines.run(120)
    assert machines.utilization() == {"a": (6 + 4) / 8}


def test_load_of_a_lower_priority_holds_nobody_back():
    machines = Machines({"a": 0.0, "b": 7.6})
    machines.start(pod("burner", "0", nodeName="a", priority=-10), cores=7.2)
    machines.run(20)
    assert machines.holding(-10) == pytest.approx([0.9, 0.95])
    assert machines.holding(0) == pytest.approx([0.0, 0.95])
    assert machines.holding(CRITICAL) == [0.0, 0.0]


def test_pods_that_use_no_more_than_they_request_hold_nobody_back():
    machines = Machines({"a": 0.3}, cores=4)
    machines.start(*(pod(f"job-{number}", nodeName="a") for number in range(3)), cores=1)
    machines.run(20)
    assert machines.holding() == [0.0]
    machines.processes["job-0"].cores = 1.5
    machines.run(20)
    assert machines.holding() == pytest.approx([0.95])


def test_of_what_was_placed_since_the_reading_only_firm_load_holds():
    machines = Machines({"a": 2.0})
    machines.submit()
    wide = Usage("first", 600 * scene.HZ, 600, 200)
    machines.scheduler.remember_usage(pod("first", owner=JOB), wide)
    machines.scheduler.pod_bound(pod("by-one-run", "100m", owner=JOB, nodeName="a"))
    assert machines.holding() == pytest.approx([2 / 8])
    machines.scheduler.remember_usage(pod("second", owner=JOB), replace(wide, uid="second"))
    machines.scheduler.pod_bound(pod("by-two-runs", "100m", owner=JOB, nodeName="a"))
    assert machines.holding() == pytest.approx([5 / 8])
    machines.submit()
    assert (machines.holding(), machines.utilization()) == (pytest.approx([5 / 8]), {"a": 1.0})


def test_a_node_without_an_agent_holds_nobody_back():
    machines = Machines({"a": 7.0})
    assert machines.holding() == [7 / 8]
    machines.agents.distrust("a", "test")
    assert machines.holding() == [0.0]


class OlderAgent:
    """A meter that knows only the released fields of the wire."""

    def __init__(self, ledger):
        self._ledger, self.hz = ledger, ledger.hz

    def track(self, added, removed, *, replace):
        entries = [PodEntry(each.uid, each.cycles, each.cores, each.running_seconds) for each in added]
        self._ledger.track(entries, removed, replace=replace)

    def read(self, terms):
        return replace(self._ledger.read(terms), memory_bytes=None, firm_load=())

    def take_usage(self):
        return [Usage(each.uid, each.cycles, each.cpu_seconds, each.wall_seconds) for each in self._ledger.take_usage()]


def test_with_an_older_agent_only_measured_load_holds_and_finished_pods_still_teach():
    machines = Machines({"a": 0.0}, wrap=OlderAgent)
    machines.scheduler.pod_bound(pod("guessed", "1", nodeName="a"))
    machines.start(pod("wide", "100m", owner=JOB, nodeName="a"), cores=6, seconds=30)
    machines.run(20)
    assert (machines.holding(0), machines.holding(1)) == ([6 / 8], [0.0])
    machines.run(20)
    assert machines.ledger.expectation(pod("next", owner=JOB)).cores == pytest.approx(6)


def test_memory_is_as_measured_with_the_requests_of_pods_placed_since():
    cluster = scene.Scene([scene.node("a"), scene.node("b")])
    cluster.meters["a"].memory_bytes = 3e9
    cluster.submit()
    cluster.scheduler.pod_bound(scene.pod("p", requests={"memory": "1G"}, nodeName="a"))

    def memory():
        return cluster.scheduler._ledger.standing(cluster.agents.live(), cluster.now).memory_used

    np.testing.assert_equal(memory(), [4e9, np.nan])
    cluster.submit()
    np.testing.assert_equal(memory(), [3e9, np.nan])
