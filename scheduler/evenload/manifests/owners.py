"""The workloads that a pod belongs to, as far as the pod itself tells. Internal."""

import re

from evenload.manifests.jobs import JOB_SET
from evenload.placement.pod import Pod

HASH_LABEL = "pod-template-hash"
REVISION_LABEL = "controller-revision-hash"
_RUN = re.compile(r"(.+)-[0-9]{8}")


def owners_of(pod: Pod) -> list[tuple[str, str]]:
    """Kinds and names: its controller, and then that one's. A dump often lacks the ReplicaSets and Jobs in between."""
    if pod.owner is None:
        return []
    kind, name = pod.owner
    if kind == "ReplicaSet" and name.endswith(suffix := f"-{pod.labels.get(HASH_LABEL)}"):
        return [pod.owner, ("Deployment", name.removesuffix(suffix))]
    if kind == "Job" and (job_set := pod.labels.get(f"{JOB_SET}jobset-name")):
        return [pod.owner, ("JobSet", job_set)]
    if kind == "Job" and (run := _RUN.fullmatch(name)):
        return [pod.owner, ("CronJob", run[1])]
    return [pod.owner]
