"""Fewer untolerated PreferNoSchedule taints are better."""

import numpy as np

from evenload.placement.cluster import Cluster
from evenload.placement.index.node_table import Floats, Integers
from evenload.placement.pod import Pod
from evenload.placement.rules.taints import untolerated


def score(pod: Pod, cluster: Cluster, slots: Integers) -> Floats | None:
    key = ("discouraged", pod.shape.constraints.nodes.tolerations)
    counts = cluster.table.remember(key, lambda: untolerated(pod, cluster, soft=True))[slots]
    return 1 - counts.astype(np.float64) / int(counts.max()) if counts.any() else None
