"""A node with services on it turns hot, or its agent says so, and the leader dies half way through a move."""

import contextlib
import json
import time
from collections.abc import Iterator
from random import Random

from evenload import names
from tests.chaos import mix
from tests.chaos.fleet import Member
from tests.chaos.services import BUDGET
from tests.chaos.stage import Stage, comes_true
from tests.cluster.deployment import NAME, NAMESPACE
from tests.cluster.fault_proxy import Fault

_RECORD = f"/api/v1/namespaces/{NAMESPACE}/configmaps/{NAME}-moves"
_PATIENCE_SECONDS = 120.0  # nothing is moved while another fault keeps the agents from agreeing
_TEMPTING_SECONDS = 12.0  # in which an operator without limits would make a few more moves
_MOVABLE = 12  # more than the cap allows in one fault
_PROTECTED = {
    "own-word": {"annotations": {names.EVICT: "false"}},
    "autoscaler": {"annotations": {"cluster-autoscaler.kubernetes.io/safe-to-evict": "false"}},
    "karpenter": {"annotations": {"karpenter.sh/do-not-disrupt": "true"}},
    "local-data": {"volumes": [{"name": "cache", "emptyDir": {}}]},
    "critical": {"priorityClassName": "system-cluster-critical"},
    "rival": {"schedulerName": mix.RIVAL},
}


def _add_services(stage: Stage, dice: Random, member: Member) -> None:
    """The pods that must stay are the larger, so they are what an operator would choose."""
    services, stem = stage.services, f"lasting-{stage.workload.number()}"
    others = [each.name for each in stage.fleet.members if each is not member]

    def add(name: str, cpu: str, replicas: int = 2, **fields: object) -> None:
        nodes = [member.name, *dice.sample(others, replicas - 1)]
        services.add(f"{stem}-{name}", nodes, cpu, tolerations=[mix.TOLERATION], **fields)

    services.add_budget(f"{stem}-budget", 2)
    add("budgeted", "300m", labels={BUDGET: f"{stem}-budget"})
    add("sole", "300m", replicas=1)
    for name, fields in _PROTECTED.items():
        add(name, "300m", **fields)
    for number in range(_MOVABLE):
        add(f"web{number}", "200m")


@contextlib.contextmanager
def _hot_node(stage: Stage, dice: Random, utilization: float) -> Iterator[None]:
    """Its agent reports this much load outside any pod."""
    with stage.heating:
        member = dice.choice(stage.fleet.members)
        usual = member.load
        _add_services(stage, dice, member)
        stage.fleet.set_load(member, utilization * int(member.node["status"]["allocatable"]["cpu"]))
        try:
            yield
        finally:
            stage.services.stalled = False
            stage.fleet.set_load(member, usual)
        time.sleep(_TEMPTING_SECONDS / 2)  # for the node to be seen cool
        comes_true(lambda: not _record(stage).get("moves"), _PATIENCE_SECONDS)
        stage.services.remove_all()


def _record(stage: Stage) -> dict[str, float]:
    return dict(json.loads(stage.client.get(_RECORD).get("data", {}).get(names.MOVES_KEY, "{}")))


def _has_an_eviction(stage: Stage) -> bool:
    before = len(stage.services.evicted)
    return comes_true(lambda: len(stage.services.evicted) > before, _PATIENCE_SECONDS)


def node_turns_hot(stage: Stage, dice: Random) -> bool:
    with _hot_node(stage, dice, 0.75):
        return _has_an_eviction(stage)


def agent_lies(stage: Stage, dice: Random) -> bool:
    """It claims three times its node's capacity, whatever leaves, and goes on after the first eviction."""
    with _hot_node(stage, dice, 3.0):
        if struck := _has_an_eviction(stage):
            time.sleep(_TEMPTING_SECONDS)
    return struck


def leader_killed_in_mid_move(stage: Stage, dice: Random) -> bool:
    """The replacement is slow to start, so the next leader has time to begin a second move that it must not."""
    stage.replicas.await_ready()
    with _hot_node(stage, dice, 0.75), stage.injected(Fault("POST", "/eviction", dice.choice((0, 2)), lose_reply=True)):
        if struck := _has_an_eviction(stage):
            stage.services.stalled = True
            stage.replicas.kill_leader()
            stage.replicas.leader()
            time.sleep(_TEMPTING_SECONDS)
    return struck
