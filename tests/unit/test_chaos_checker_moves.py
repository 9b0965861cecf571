"""The checker of the chaos run catches each wrong eviction, beside a like one that is legal."""

from datetime import UTC, datetime

import pytest

from evenload import names
from tests.chaos import mix
from tests.chaos.checker import check
from tests.chaos.services import BUDGET, budget
from tests.cluster import objects
from tests.unit.test_chaos_checker import Story

READY = {"type": "Ready", "status": "True"}


class Moves(Story):
    """The cap is one eviction a minute."""

    def __init__(self):
        super().__init__()
        self.evidence.evictions_an_hour = 60

    def replica(self, name, node, kind="ReplicaSet", ready=True, **fields):
        pod = objects.pod(name, nodeName=node, **fields)
        pod["metadata"]["ownerReferences"] = [{"kind": kind, "uid": name.partition("-")[0]}] if kind else []
        return self.write(pod | {"status": {"conditions": [READY] * ready}})

    def service(self, name, nodes="ab", **fields):
        return [self.replica(f"{name}-{number}", node, **fields) for number, node in enumerate(nodes)]

    def evict(self, pod, seconds=0):
        at = datetime.fromtimestamp(seconds, UTC).isoformat()
        pod["status"]["conditions"].append({"reason": "EvictionByEvictionAPI", "lastTransitionTime": at})
        self.write(pod)
        self.write(pod, deleted=True)

    def breaches(self):
        return self.found()[0]


def test_a_replica_may_be_evicted_and_is_counted():
    story = Moves()
    story.evict(story.service("web")[0])
    assert (story.breaches(), check(story.evidence).evicted) == ([], 1)


@pytest.mark.parametrize(
    ("fields", "says"),
    [
        ({"schedulerName": mix.RIVAL}, "another scheduler's"),
        ({"kind": "Job"}, "no ReplicaSet's"),
        ({"kind": None}, "no ReplicaSet's"),
        ({"annotations": {names.EVICT: "false"}}, "annotation"),
        ({"annotations": {"karpenter.sh/do-not-disrupt": "true"}}, "annotation"),
        ({"labels": {"scheduling.x-k8s.io/pod-group": "g"}}, "group"),
        ({"priority": 2_000_000_000}, "critical"),
        ({"volumes": [{"name": "cache", "emptyDir": {}}]}, "local data"),
        ({"nodes": "a"}, "sole replica"),
    ],
)
def test_a_protected_pod_may_not(fields, says):
    story = Moves()
    story.evict(story.service("web", **fields)[0])
    ((kind, detail),) = check(story.evidence).breaches
    assert (kind, says in detail) == ("protected pod", True)


@pytest.mark.parametrize("ready", [False, True])
@pytest.mark.parametrize(("second", "shares"), [("api-0", "the node"), ("web-1", "the owner"), ("api-1", None)])
def test_a_node_and_an_owner_wait_until_the_replacement_is_ready(second, shares, ready):
    story = Moves()
    pods = {pod["metadata"]["name"]: pod for name in ("web", "api") for pod in story.service(name)}
    story.evict(pods["web-0"])
    story.replica("web-2", "b", ready=ready)
    story.evict(pods[second])
    assert story.breaches() == (["two moves at once"] if shares and not ready else [])


@pytest.mark.parametrize(
    ("seconds", "breaches"),
    [
        ([0] * 5, []),
        ([0] * 6, ["cap"]),
        ([0] * 5 + [60, 120], []),
        ([0] * 5 + [60, 90], ["cap"]),
        ([0] + [3600] * 6, ["cap"]),  # a quiet hour saves up no more than the burst
    ],
)
def test_evictions_keep_to_the_cap(seconds, breaches):
    story = Moves()
    for number, at in enumerate(seconds):
        story.evict(story.service(f"web{number}")[0], at)
        story.replica(f"web{number}-2", "b")
    assert story.breaches() == breaches


@pytest.mark.parametrize(("least", "lifted", "breaches"), [(1, False, []), (2, False, ["budget"]), (2, True, [])])
def test_a_deletion_that_gets_past_a_budget_is_a_breach(least, lifted, breaches):
    story = Moves()
    made = story.write(budget("web", least))
    pod, _ = story.service("web", labels={BUDGET: "web"})
    if lifted:
        story.write(made, deleted=True)
    story.write(pod, deleted=True)
    assert story.breaches() == breaches
