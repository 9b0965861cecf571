"""Fewer untolerated PreferNoSchedule taints are better."""

import numpy as np

from evenload.placement.cluster import Cluster
from evenload.placement.index.node_table import Floats, Integers
from evenload.placement.pod import Pod
from evenload.placement.rules.taints import untolerated


def score(pod: Pod, cluster: Cluster, slots: Integers) -> Floats | None:
    key = ("discouraged", pod.shape.constraints.nodes.tolerations)
    if not cluster.table.remember(key, lambda: untolerated(pod, cluster, soft=True) > 0).any():
        return None
    counts = untolerated(pod, cluster, soft=True)[slots].astype(np.float64)
    return 1 - counts / max(float(counts.max()), 1)
