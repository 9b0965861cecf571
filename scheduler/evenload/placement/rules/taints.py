"""Every taint but PreferNoSchedule must be tolerated."""

from evenload.placement.cluster import Cluster, Mask
from evenload.placement.index.node_table import Integers
from evenload.placement.pod import Pod
from evenload.placement.rules.rejection import Rejections
from evenload.placement.spec.node_constraints import Taint


def check(pod: Pod, cluster: Cluster) -> Rejections:
    yield barred(pod, cluster), "node(s) had untolerated taint(s)"


def barred(pod: Pod, cluster: Cluster) -> Mask:
    key = ("barred", pod.shape.constraints.nodes.tolerations)
    return cluster.table.remember(key, lambda: untolerated(pod, cluster, soft=False) > 0)


def untolerated(pod: Pod, cluster: Cluster, soft: bool) -> Integers:
    """How many of each node's soft, or hard, taints the pod does not tolerate."""

    def count(taints: tuple[Taint, ...]) -> int:
        chosen = (taint for taint in taints if (taint.effect == "PreferNoSchedule") == soft)
        return sum(not pod.shape.constraints.nodes.tolerates(taint) for taint in chosen)

    return cluster.table.column("taints", lambda node: node.taints or None).apply(count)
