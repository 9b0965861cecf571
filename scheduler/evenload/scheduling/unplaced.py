"""Why each pod that the fit left out must wait. Pure. Internal."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np

from evenload import names
from evenload.placement import rules
from evenload.placement.cluster import Cluster
from evenload.placement.pod import Pod


class Verdict(NamedTuple):
    pod: Pod
    reason: str
    message: str
    held_by_load: bool


def judge_unplaced(pods: Iterable[Pod], cluster: Cluster, ceiling: float) -> list[Verdict]:
    """The pods come in their order. One that fits only until those ahead of it are bound is `Unschedulable`, which is
    the one reason for which an autoscaler adds a node."""
    pods = list(pods)
    samples = {pod.shape: pod for pod in pods}
    barred = {shape: why for shape, pod in samples.items() if (why := _barred(pod, cluster))}
    waiting = (
        names.WAITING_FOR_CAPACITY,
        f"waiting for CPU: no node that this pod may use has room for it below {ceiling:.0%} utilisation, "
        "or pods ahead of it are waiting for that room",
    )
    crowded_out: dict[Hashable, tuple[str, str]] = {}
    verdicts, ahead = [], []
    try:
        for pod in pods:
            why = barred.get(pod.shape) or crowded_out.get(pod.shape)
            if why is None and _take_room(pod, cluster):
                ahead.append(pod.uid)
            elif why is None:
                summary = rules.summary(pod, cluster).removesuffix(".")
                why = crowded_out[pod.shape] = names.UNSCHEDULABLE, f"{summary}, once the pods ahead of it are bound."
            verdicts.append(Verdict(pod, *(why or waiting), held_by_load=pod.shape not in barred))
    finally:
        for uid in ahead:
            cluster.remove_pod(uid)
    return verdicts


def _barred(pod: Pod, cluster: Cluster) -> tuple[str, str] | None:
    if refusal := rules.refusal(pod, cluster):
        return refusal
    return None if rules.feasible(pod, cluster).any() else (names.UNSCHEDULABLE, rules.summary(pod, cluster))


def _take_room(pod: Pod, cluster: Cluster) -> bool:
    slots = np.flatnonzero(rules.feasible(pod, cluster))
    node = cluster.nodes[slots[0]] if len(slots) else None
    if node is not None:
        cluster.add_pod(pod, node.name)
    return node is not None
