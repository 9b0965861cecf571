"""Pods that are edited while they wait."""

import contextlib
import time
from random import Random

from evenload import names
from tests.chaos import mix
from tests.chaos.stage import ROUND_START_SECONDS, Stage
from tests.chaos.workload import PODS
from tests.cluster.client import ApiError, Json


def _edit(stage: Stage, pod: Json, patch: Json) -> bool:
    """Whether the pod was still waiting."""
    with contextlib.suppress(ApiError):  # it was bound, and has ended
        return not stage.client.patch(stage.client.path(pod), patch)["spec"].get("nodeName")
    return False


def pod_relabelled_in_mid_round(stage: Stage, dice: Random) -> bool:
    """With a label that a pod on its only node shuns. It must wait until that pod has left."""
    number, node = stage.workload.number(), dice.choice(stage.fleet.members).name
    shunning = mix.required("podAntiAffinity", app := f"shunned{number}", mix.HOST)
    guard = mix.pinned(f"lasting-guard-{number}", node, affinity=shunning, nodeName=node, schedulerName=mix.RIVAL)
    guard["spec"]["containers"][0]["resources"] = {}  # no scheduler finds it room, so it takes none
    (guard,) = stage.workload.submit(guard)
    with stage.mid_round(dice, mix.pinned(f"relabelled-{number}", node)) as pod:
        caught = _edit(stage, pod, {"metadata": {"labels": {"app": app}}})
    time.sleep(dice.uniform(0.5, 2.0))
    stage.workload.remove(guard)
    return caught


def waiting_pods_edited_in_mid_round(stage: Stage, dice: Random) -> bool:
    """Pods in every state of waiting get a new label, or declare other work. None may be decided twice at once."""
    with stage.mid_round(dice, mix.weighty(f"edited-{stage.workload.number()}")):
        waiting = stage.client.items(PODS, fieldSelector=f"spec.nodeName=,spec.schedulerName={names.SCHEDULER_NAME}")
        caught = False
        for pod in dice.sample(waiting, min(len(waiting), 40)):
            amount = dice.randint(2, 90)
            change = {"labels": {"edit": str(amount)}}, {"annotations": {names.CPU_CYCLES: f"{amount}G"}}
            caught |= _edit(stage, pod, {"metadata": dice.choice(change)})
    return caught


def pod_narrowed_and_ungated(stage: Stage, dice: Random) -> bool:
    """As a queueing controller does: it picks a node while the pod is gated, and the gates are lifted one by one."""
    (pod,) = stage.workload.submit(mix.gated(f"gated-{stage.workload.number()}", ("first", "second")))
    narrowed = {"nodeSelector": {mix.HOST: dice.choice(stage.fleet.members).name}}
    for spec in ({"schedulingGates": [{"name": "second"}]}, narrowed, {"schedulingGates": None}):
        time.sleep(dice.uniform(0.0, 2 * ROUND_START_SECONDS))
        stage.client.patch(stage.client.path(pod), {"spec": spec})
    return True
