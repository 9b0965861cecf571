"""A cordoned node takes only pods that tolerate being unschedulable."""

from evenload.placement.cluster import Cluster
from evenload.placement.pod import Pod
from evenload.placement.rules.rejection import Rejections
from evenload.placement.spec.node_constraints import Taint

_CORDON = Taint("node.kubernetes.io/unschedulable", "", "NoSchedule")


def check(pod: Pod, cluster: Cluster) -> Rejections:
    if not pod.shape.constraints.nodes.tolerates(_CORDON):
        cordoned = cluster.table.column("cordoned", lambda node: node.cordoned or None)
        yield cordoned.codes != 0, "node(s) were unschedulable"
