"""The leader dies half way through a preemption, or through the bindings of a group."""

import math
from random import Random

from evenload import names
from tests.chaos import mix
from tests.chaos.stage import Stage, comes_true
from tests.chaos.workload import PODS
from tests.cluster.client import Json
from tests.cluster.fault_proxy import Fault

_PATIENCE_SECONDS = 20.0  # for the scene to be set
_RECOVERY_SECONDS = 180.0  # other faults go on meanwhile
_MEMBERS = 6


def _remove_once_bound(stage: Stage, pods: list[Json]) -> None:
    """Pods that are never bound stay, for the checker to judge at the next calm."""
    if comes_true(lambda: all(stage.workload.decided_by(pod) is not None for pod in pods), _RECOVERY_SECONDS):
        for pod in pods:
            stage.workload.remove(pod)


def leader_killed_between_a_deletion_and_its_binding(stage: Stage, dice: Random) -> bool:
    """Three pods want one port of one node. The victim's replacement is older than the preemptor."""
    number, node = stage.workload.number(), dice.choice(stage.fleet.members).name

    def contender(name: str, **spec: str) -> Json:
        pod = mix.pinned(f"{name}-{number}", node, cpu="0", memory="0", **spec)
        return stage.workload.submit(mix.with_ports(pod, [9000 + number]))[0]

    def is_leaving() -> bool:
        found = stage.client.items(PODS, fieldSelector=f"metadata.name={victim['metadata']['name']}")
        return any("deletionTimestamp" in pod["metadata"] for pod in found)  # another fault may have removed it

    stage.replicas.await_ready()
    victim = contender("lasting-victim")
    if not comes_true(lambda: stage.workload.decided_by(victim), _PATIENCE_SECONDS):
        stage.workload.remove(victim)
        return False
    contender("replacement")
    preemptor = contender("lasting-preemptor", priorityClassName=mix.URGENT["metadata"]["name"])
    if struck := comes_true(is_leaving, _PATIENCE_SECONDS):
        stage.replicas.kill_leader()
    stage.workload.remove(victim)
    _remove_once_bound(stage, [preemptor])
    return struck


def leader_killed_in_mid_group(stage: Stage, dice: Random) -> bool:
    group = f"lasting-group-{stage.workload.number()}"
    labels = {names.GROUP_NAME: group, names.GROUP_SIZE: str(_MEMBERS)}
    stage.replicas.await_ready()
    with stage.injected(Fault("POST", f"/{group}-[01]/binding", math.inf, lose_request=True)):
        pods = []
        for index in dice.sample(range(_MEMBERS), _MEMBERS):
            pods += stage.workload.submit(mix.weighty(f"{group}-{index}", labels=labels))
        if struck := comes_true(lambda: any(map(stage.workload.decided_by, pods)), _PATIENCE_SECONDS):
            stage.replicas.kill_leader()
    _remove_once_bound(stage, pods)
    return struck
