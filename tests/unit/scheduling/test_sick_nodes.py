"""A node that fails its pods always looks idle."""

import itertools
from collections import Counter
from dataclasses import replace

import pytest

from evenload_operator.client.api import timestamp
from evenload_operator.watching.ended_pods import EndedPods
from tests.unit.scheduling.scene import Scene, node, pod


class Cluster(Scene):
    def __init__(self):
        super().__init__([node(name) for name in "abc"], used={"b": 1, "c": 1.5})
        self.events, self._numbers = [], itertools.count()
        self.scheduler.sick_nodes.on_sick = lambda name, why: self.events.append(name)

    def attempt(self, job, fails_on, how="stuck"):
        """One pod of the Job, from its arrival to its end. Returns its node."""
        uid = f"{job}-{next(self._numbers)}"
        self.submit(pod(uid, requests={"cpu": "100m"}, owner=("Job", job), annotations={"evenload.io/workload": job}))
        self.confirm(uid)
        bound = replace(self.api.pods[uid], node_name=self.placed()[uid])
        if bound.node_name not in fails_on:
            self.scheduler.pod_bound(replace(bound, started=self.now))
            self.submit(after=11)
        elif how == "rejected":
            self.scheduler.sick_nodes.failed(bound, self.now)
        else:
            self.scheduler.pod_bound(replace(bound, traits=bound.traits._replace(**{how: True})))
        self.scheduler.pod_gone(uid)
        return bound.node_name

    def attempts(self, count, job, fails_on, how="stuck"):
        return Counter(self.attempt(job, fails_on, how) for _ in range(count))


@pytest.mark.parametrize("how", ["rejected", "stuck", "failed"])
def test_a_job_that_retries_leaves_the_node_and_so_do_others(how):
    cluster = Cluster()
    assert cluster.attempts(20, "job", "a", how) == {"a": 3, "b": 17}
    assert (cluster.events, cluster.scheduler.status().sick_nodes) == (["a"], ("a",))
    assert cluster.attempt("stranger", "a") == "b"


def test_different_workloads_that_fail_once_each_condemn_the_node():
    cluster = Cluster()
    for job in ("x", "y", "z"):
        assert cluster.attempt(job, "a") == "a"
    cluster.meters["a"].used_cores = 2
    cluster.submit(after=20)
    assert [cluster.attempt(job, "a") for job in ("x", "y", "z")] == ["b"] * 3
    assert cluster.events == ["a"]


def test_a_sick_node_is_tried_again_later_and_rests_longer_if_it_still_fails():
    cluster = Cluster()
    cluster.attempts(4, "job", "a")
    cluster.submit(after=301)
    assert cluster.attempts(5, "job", "a") == {"a": 3, "b": 2}
    cluster.submit(after=400)
    assert cluster.attempt("job", "a") == "b"
    cluster.submit(after=200)
    assert cluster.attempts(5, "job", "") == {"a": 5}
    assert cluster.scheduler.status().sick_nodes == ()


def test_a_sick_node_is_still_used_when_no_other_will_do():
    cluster = Cluster()
    cluster.attempts(4, "job", "a")
    cluster.scheduler.node_gone("b")
    cluster.scheduler.node_gone("c")
    assert cluster.attempt("job", "") == "a"
    assert cluster.scheduler.status().sick_nodes == ()


def test_a_workload_that_fails_everywhere_condemns_no_node():
    cluster = Cluster()
    for _ in range(15):
        cluster.attempt("broken", "abc")
    assert (cluster.attempt("healthy", ""), cluster.events) == ("a", [])


def test_a_flaky_workload_condemns_no_node():
    cluster = Cluster()
    for fails in (True, False, True, True, True, True, False, True, True, False):
        cluster.attempt("flaky", "abc" * fails)
    assert cluster.events == []


@pytest.mark.parametrize("job", ["job", "other"])
@pytest.mark.parametrize(("began_ago", "sick"), [(14 * 3600, ("a",)), (15, ())])
def test_only_a_pod_that_started_since_clears_a_node(job, began_ago, sick, monkeypatch):
    cluster = Cluster()
    cluster.now = 1e9
    cluster.attempts(4, "job", "a")
    cluster.now += 20
    monkeypatch.setattr("time.time", lambda: cluster.now)
    run = {"startedAt": timestamp(cluster.now - began_ago), "finishedAt": timestamp(cluster.now)}
    ended = {
        "metadata": {"name": "long", "uid": "long", "annotations": {"evenload.io/workload": job}},
        "spec": {"nodeName": "a", "containers": [{"name": "main", "resources": {"requests": {"cpu": "100m"}}}]},
        "status": {"phase": "Succeeded", "containerStatuses": [{"state": {"terminated": run}}]},
    }
    EndedPods(cluster.scheduler.sick_nodes).put(ended)
    assert cluster.scheduler.status().sick_nodes == sick
    assert cluster.attempt("stranger", "") == ("b" if sick else "a")
    assert cluster.attempt("job", "") == "b" or not sick
