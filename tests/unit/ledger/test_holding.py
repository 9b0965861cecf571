"""Who is held for load, with the real ledgers' readings."""

import pytest

from tests.unit.ledger.machines import Machines, pod

WAITING = "WaitingForCapacity"


def job(name, cpu_seconds=600, **spec):
    return pod(name, metadata={"annotations": {"evenload.io/cpu-seconds": str(cpu_seconds)}}, **spec)


def test_a_critical_pod_goes_at_once_to_a_node_that_a_best_effort_pod_burns():
    machines = Machines({"a": 0.0}, cores=4)
    machines.start(pod("burner", "0", nodeName="a"), cores=4)
    machines.run(20)
    machines.submit(job("first"), job("second"))
    assert machines.reasons() == {"first": WAITING, "second": WAITING}
    machines.submit(job("critical", priority=2_000_000_000))
    assert machines.placed() == {"critical": "a"}


@pytest.mark.parametrize(
    ("neighbour", "settings", "held"),
    [
        pytest.param({}, {}, False, id="a job"),
        pytest.param({"restartPolicy": "Always"}, {}, True, id="a service above its request"),
        pytest.param({"restartPolicy": "Always", "request": "7"}, {}, False, id="a service within its request"),
        pytest.param({"restartPolicy": "Always", "priority": -1}, {}, False, id="a service of lower priority"),
        pytest.param({"restartPolicy": "Always"}, {"goal": "finish"}, False, id="the goal finish"),
        pytest.param({"restartPolicy": "Always"}, {"max_utilization": 1.5}, False, id="a higher ceiling"),
    ],
)
def test_jobs_fill_a_node_beyond_its_cores_unless_that_would_starve_a_service(neighbour, settings, held):
    machines = Machines({"a": 0.0}, **settings)
    machines.start(pod("neighbour", nodeName="a", **neighbour), cores=7)
    machines.run(20)
    machines.submit(job("wide", limits={"cpu": "2.4"}))
    assert machines.reasons() == ({"wide": WAITING} if held else {})


def test_a_job_waits_only_for_the_work_that_its_neighbours_have_left():
    machines = Machines({"a": 0.0})
    machines.start(job("running", 7 * 100, limits={"cpu": "7"}), cores=7)
    machines.run(20)
    machines.submit(job("next", limits={"cpu": "6"}))
    machines.run(40)
    assert machines.reasons() == {"next": WAITING}
    machines.run(20)
    assert set(machines.placed()) == {"running", "next"}


@pytest.mark.parametrize(("goal", "jobs_use", "chosen"), [("even", 7, "a"), ("even", 6.2, "b"), ("finish", 7, "b")])
def test_in_a_busy_cluster_a_service_goes_beside_jobs_rather_than_other_services(goal, jobs_use, chosen):
    machines = Machines({"a": 0.0, "b": 0.0}, goal=goal)
    machines.start(pod("job", nodeName="a"), cores=jobs_use)
    machines.start(pod("old", nodeName="b", restartPolicy="Always"), cores=jobs_use - 1)
    machines.run(20)
    machines.submit(pod("new", restartPolicy="Always"))
    assert machines.placed() == {"new": chosen}
