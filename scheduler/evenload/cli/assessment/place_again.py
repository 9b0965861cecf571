"""The movable pods, taken off their nodes and placed by the scheduler's own rules and score. Internal."""

import math
from collections.abc import Sequence

import numpy as np

from evenload.cli.assessment.layout import Layout
from evenload.placement.fitting.board import PodToPlace, Standing
from evenload.placement.fitting.choice import Limits
from evenload.placement.fitting.fit import fit
from evenload.placement.pod import Pod
from evenload.scheduling.settings import Settings

MOST_PODS = 15_000  # raising it evens a larger cluster further, and takes longer in proportion
_SPARE_EFFORT = 10_000  # pods in buckets that are tried again


def place_again(layout: Layout, settings: Settings) -> int:
    """Returns how many pods were placed. The others stay where they are, so no pod is ever left without a node."""
    pods = layout.movable if len(layout.movable) <= MOST_PODS else _most_telling(layout)
    count = math.ceil(len(pods) / settings.bucket_size)
    buckets = [pods[start::count] for start in range(count)]
    # These pods run already, so no ceiling holds them back.
    limits = Limits(math.inf, settings.tolerance, settings.comfort)
    placed, effort = 0, len(pods) + _SPARE_EFFORT
    while buckets and effort > 0:
        bucket = buckets.pop()
        effort -= len(bucket)
        fitting = _try_bucket(layout, bucket, limits)
        if len(fitting) == len(bucket):
            placed += len(bucket)
        else:  # requests are packed too tightly to be shuffled all at once
            buckets += filter(None, (fitting[::2], fitting[1::2]))
    return placed


def _try_bucket(layout: Layout, pods: Sequence[Pod], limits: Limits) -> list[Pod]:
    """Returns the pods that found a node. Unless that is all of them, nothing has moved."""
    slots = {pod.uid: layout.lift(pod) for pod in pods}
    counts = np.array([len(each) for each in layout.pods_on], dtype=float)
    standing = Standing(layout.capacity, layout.utilization(), counts, layout.speed)
    board = fit(layout.cluster, standing, [PodToPlace(pod, layout.load_of[pod.uid]) for pod in pods], limits)
    chosen = {task.pod.uid: placement.slot for task, placement in board.placements.items()}
    if len(chosen) == len(pods):
        slots = chosen
    for pod in pods:
        layout.put(pod, slots[pod.uid])
    return [pod for pod in pods if pod.uid in chosen]


def _most_telling(layout: Layout) -> list[Pod]:
    """From the nodes furthest from the mean: a hot node's busiest pods, and the idlest that fill a cool node."""
    mean = layout.mean_utilization()
    excess = layout.utilization() - mean
    cores = layout.capacity / layout.hz
    requested = layout.cluster.placed.requested.by_slot("cpu") / 1000 / cores
    mean_requested = float(np.average(requested[layout.usable], weights=cores[layout.usable]))
    # A cool node needs to lose pods only if the load that it lacks comes with more requests than it has room for.
    lacks_room = requested - 1 - excess * mean_requested / max(mean, 1e-9)
    need = np.where(excess > 0, excess, lacks_room).tolist()
    nodes = list(zip(layout.capacity.tolist(), cores.tolist(), (excess > 0).tolist(), strict=True))

    def relief(pod: Pod) -> float:
        capacity, size, is_hot = nodes[layout.slot_of[pod.uid]]
        share = layout.load_of[pod.uid] / capacity
        return float(share if is_hot else pod.work.request_cores / size - share)

    urgency = {}
    for amount, pod in sorted(((relief(pod), pod) for pod in layout.movable), key=lambda pair: -pair[0]):
        slot = layout.slot_of[pod.uid]
        urgency[pod.uid] = need[slot]
        need[slot] -= abs(amount)
    return sorted(layout.movable, key=lambda pod: -urgency[pod.uid])[:MOST_PODS]
