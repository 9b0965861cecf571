"""The cores that each node and each bound pod uses: measured where there are metrics, else guessed. Internal."""

from collections import defaultdict
from dataclasses import dataclass

from evenload.load.work import DEFAULT_CORES
from evenload.manifests.snapshot import Snapshot
from evenload.placement.pod import Pod


@dataclass(frozen=True, slots=True)
class Use:
    """A node's figure is never less than the sum of its pods'. The difference is load that is no pod's."""

    pods_on: dict[str, list[Pod]]  # by node
    nodes: dict[str, float]
    pods: dict[str, float]  # by uid
    guessed_pods: int


def find_use(snapshot: Snapshot) -> Use:
    pods_on = defaultdict(list)
    for pod in snapshot.bound():
        pods_on[pod.node_name].append(pod)
    nodes, pods, guessed_pods = dict[str, float](), dict[str, float](), 0
    for name in snapshot.nodes:
        measured, guessed = {}, {}
        for pod in pods_on[name]:
            if (cores := snapshot.pod_cores.get((pod.namespace, pod.name))) is not None:
                measured[pod.uid] = cores
            else:
                guessed[pod.uid] = pod.work.request_cores or DEFAULT_CORES
        nodes[name] = snapshot.used_cores.get(name, sum(measured.values()) + sum(guessed.values()))
        # Nodes and pods are not read at one instant, so even measured pods can add up to more than their node.
        pods |= _cut_to(nodes[name], measured) | _cut_to(nodes[name] - sum(measured.values()), guessed)
        guessed_pods += len(guessed)
    return Use({name: pods_on[name] for name in snapshot.nodes}, nodes, pods, guessed_pods)


def _cut_to(most: float, cores: dict[str, float]) -> dict[str, float]:
    total, most = sum(cores.values()), max(most, 0.0)
    return cores if total <= most else {uid: each * most / total for uid, each in cores.items()}
