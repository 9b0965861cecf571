"""Pods and nodes that change under the scheduler's hands."""

import math
import threading
import time
from random import Random

from tests.chaos import mix, record
from tests.chaos.fleet import Member
from tests.chaos.stage import BIND_CONCURRENCY, Stage, comes_true
from tests.cluster import objects
from tests.cluster.fault_proxy import Fault


def pod_deleted_in_mid_round(stage: Stage, dice: Random) -> bool:
    with stage.mid_round(dice, mix.weighty(f"deleted-{stage.workload.number()}")) as pod:
        caught = stage.is_unbound(pod)
        stage.workload.remove(pod)
    return caught


def pod_recreated_in_mid_round(stage: Stage, dice: Random) -> bool:
    """The new pod may not run where the old one had to."""
    name, (first, second) = f"recreated-{stage.workload.number()}", dice.sample(stage.fleet.members, 2)
    with stage.mid_round(dice, mix.pinned(name, first.name)) as pod:
        caught = stage.is_unbound(pod)
        stage.workload.remove(pod)
        stage.workload.submit(mix.pinned(name, second.name))
    return caught


def room_taken_in_mid_round(stage: Stage, dice: Random) -> bool:
    """kube-scheduler gives away the one host port that our pod could have."""
    number, node = stage.workload.number(), dice.choice(stage.fleet.members).name
    port = [9000 + number]
    with stage.mid_round(dice, mix.with_ports(mix.pinned(f"robbed-{number}", node), port)) as pod:
        thief = mix.with_ports(mix.pinned(f"thief-{number}", node, schedulerName=mix.RIVAL), port)
        stage.workload.submit(thief)
        return comes_true(lambda: not stage.is_unbound(thief), 1) and stage.is_unbound(pod)


def kubelet_rejects_a_pod(stage: Stage, dice: Random) -> bool:
    """The pod stays, as Failed, to the end of the run: its room must be free all the same."""
    node = dice.choice(stage.fleet.members).name
    (pod,) = stage.workload.submit(mix.pinned(f"lasting-rejected-{stage.workload.number()}", node))
    if not comes_true(lambda: stage.workload.decided_by(pod), 30):
        stage.workload.remove(pod)
        return False
    stage.client.set_status(pod, {"phase": "Failed", "reason": "OutOfcpu"})
    return True


def node_cordoned_in_mid_round(stage: Stage, dice: Random) -> bool:
    member = dice.choice(stage.fleet.members)
    with stage.mid_round(dice, mix.pinned(f"cordoned-{stage.workload.number()}", member.name)) as pod:
        _cordon(stage, member, True)
        caught = stage.is_unbound(pod)
    time.sleep(dice.uniform(0.5, 2.0))
    _cordon(stage, member, False)
    return caught


def nodes_cordoned_before_queued_bindings(stage: Stage, dice: Random) -> bool:
    """It counts if the leader hears of it while decided pods are still queued. Only its last check can stop those."""
    leader, number = stage.replicas.leader().operator, stage.workload.number()
    log, members, patience = leader.process.log, stage.fleet.members, 2 * stage.replicas.lease_seconds

    def reservations() -> float:
        return leader.metric("evenload_reservations") or 0

    # What is kept is refused in the end, so it may be kept for longer than the Lease allows.
    with stage.injected(Fault("POST", "/binding", math.inf, status=429, until=threading.Event())):
        names = (f"queued-{number}-{each}" for each in range(3 * BIND_CONCURRENCY))
        crowd = {pod["metadata"]["uid"] for pod in stage.workload.submit(*(objects.pod(name, "10m") for name in names))}
        decided = comes_true(lambda: reservations() >= len(crowd), patience)
        version = max(_cordon(stage, member, True) for member in members)
        heard = comes_true(lambda: record.taken_in(log, "nodes") >= version, patience)
        caught = decided and heard and bool(crowd - record.sent_uids(log))
    comes_true(lambda: not reservations(), patience / 2)
    for member in members:
        _cordon(stage, member, False)
    return caught


def _cordon(stage: Stage, member: Member, closed: bool) -> int:
    """Returns the version of the change."""
    node = stage.client.patch(stage.client.path(member.node), {"spec": {"unschedulable": closed}})
    return int(node["metadata"]["resourceVersion"])


def node_deleted_in_mid_round(stage: Stage, dice: Random) -> bool:
    """It registers again a little later, and finds its pods and its agent still there."""
    member = dice.choice(stage.fleet.members)
    with stage.mid_round(dice, mix.pinned(f"orphan-{stage.workload.number()}", member.name)) as pod:
        stage.client.delete(stage.client.path(member.node))
        caught = stage.is_unbound(pod)
    time.sleep(dice.uniform(0.5, 2.0))
    stage.client.create(member.node)
    return caught


def node_joins_and_leaves(stage: Stage, dice: Random) -> bool:
    spare = stage.fleet.spare
    stage.fleet.join(spare)
    time.sleep(dice.uniform(1.0, 3.0))
    stage.client.delete(stage.client.path(spare.node))
    stage.fleet.retire(spare)
    return True


def burst_of_pods(stage: Stage, dice: Random) -> bool:
    stage.workload.burst(dice.randint(100, 200))
    return True
