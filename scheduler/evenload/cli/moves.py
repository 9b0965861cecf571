"""What `plan --rebalance` needs of a snapshot. Internal."""

from collections import defaultdict

from evenload.load.work import DEFAULT_CORES
from evenload.manifests.snapshot import Snapshot


def prepare_for_moves(snapshot: Snapshot, scheduler_name: str) -> list[str]:
    """A node that has PodMetrics and no NodeMetrics is given the sum of its pods. Returns warnings."""
    totals, measured, bound = defaultdict[str, float](float), set[str](), snapshot.bound()
    for pod in bound:
        node, cores = pod.node_name or "", snapshot.pod_cores.get((pod.namespace, pod.name))
        totals[node] += (pod.work.request_cores or DEFAULT_CORES) if cores is None else cores
        if cores is not None:
            measured.add(node)
    snapshot.used_cores = {node: totals[node] for node in measured} | snapshot.used_cores
    warnings = []
    if not measured:
        warnings.append(
            "No pod's use is known, so none leaves a hot node; add what `kubectl get podmetrics -A -o json` prints"
        )
    if bound and not any(pod.scheduler_name == scheduler_name for pod in bound):
        warnings.append(f"No bound pod has the schedulerName {scheduler_name}, and others' pods are never moved")
    return warnings
