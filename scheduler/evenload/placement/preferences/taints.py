"""Fewer untolerated PreferNoSchedule taints are better."""

import numpy as np

from evenload.placement.cluster import Cluster
from evenload.placement.index.node_table import Floats, Integers
from evenload.placement.pod import Pod
from evenload.placement.rules.taints import untolerated


def discouraged(pod: Pod, cluster: Cluster) -> Integers:
    key = ("discouraged", pod.shape.constraints.nodes.tolerations)
    return cluster.table.remember(key, lambda: untolerated(pod, cluster, soft=True))


def score(pod: Pod, cluster: Cluster, slots: Integers) -> Floats | None:
    counts = discouraged(pod, cluster)[slots]
    return 1 - counts.astype(np.float64) / int(counts.max()) if counts.any() else None
