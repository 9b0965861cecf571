"""What must be written, and then waited for, before a pod with WaitForFirstConsumer claims may be bound."""

from collections.abc import Iterable
from contextlib import AbstractContextManager
from typing import Literal, Protocol

from evenload.placement.index.sites import reaches
from evenload.placement.node import Node
from evenload.placement.pod import Pod
from evenload.placement.volumes.matching import UnboundClaims
from evenload.placement.volumes.objects import SELECTED_NODE
from evenload.placement.volumes.step import VolumeStep
from evenload.placement.volumes.store import VolumeStore

__all__ = ["SELECTED_NODE", "Progress", "VolumeStep", "volume_progress", "volume_steps"]

Progress = Literal["waiting", "bound", "failed"]


class _Cluster(Protocol):
    """The part of `Cluster` that is needed here. That class itself calls `volume_steps`."""

    storage: VolumeStore

    def node(self, name: str) -> Node | None: ...

    def without(self, pod: Pod) -> AbstractContextManager[None]: ...


def volume_steps(pod: Pod, cluster: _Cluster, node_name: str) -> tuple[VolumeStep, ...]:
    """The steps for a node that the pod fits. There are none when it can be bound at once."""
    node = cluster.node(node_name)
    if node is None or not pod.shape.storage.claims:
        return ()
    with cluster.without(pod):
        return UnboundClaims(pod, cluster.storage).steps(node)


def volume_progress(steps: Iterable[VolumeStep], cluster: _Cluster) -> Progress:
    """A step that the cluster does not show yet is waiting. After "failed", choose a node again."""
    states = {_progress(step, cluster) for step in steps}
    return "failed" if "failed" in states else "waiting" if "waiting" in states else "bound"


def _progress(step: VolumeStep, cluster: _Cluster) -> Progress:
    store, node = cluster.storage, cluster.node(step.pod_node)
    claim = store.claims.get((step.namespace, step.claim))
    if node is None or claim is None or claim.uid != step.claim_uid or claim.deleting or claim.lost:
        return "failed"
    if claim.bound:
        volume = store.volumes.get(claim.volume)
        if volume is None:
            return "waiting"
        return "bound" if reaches(node, volume.nodes) else "failed"
    if step.volume:
        volume = store.volumes.get(step.volume)
        failed = volume is None or volume.deleting or (volume.claim is not None and not volume.is_for(claim))
    elif claim.selected_node:
        failed = claim.selected_node != step.node
    else:
        failed = store.refusals.get(claim.key, 0) > step.refusals
    return "failed" if failed else "waiting"
