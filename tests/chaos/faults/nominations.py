"""Another scheduler's pod is nominated to the one place that a pod of ours could have, and then does not go there."""

import contextlib
import time
from collections.abc import Callable
from random import Random

from tests.chaos import mix
from tests.chaos.stage import Stage
from tests.cluster.client import ApiError, Json


def _nominated(stage: Stage, dice: Random, give_up: Callable[[Json, str], None]) -> bool:
    """The nomination comes before our pod, or in the middle of its round. It counts if our pod was kept waiting."""
    number, (wanted, other) = stage.workload.number(), dice.sample(stage.fleet.members, 2)
    ours = mix.with_ports(mix.pinned(f"displaced-{number}", wanted.name), [port := 9000 + number])
    (nominee,) = stage.workload.submit(mix.nominee(f"nominee-{number}", port))
    nomination = {"nominatedNodeName": wanted.name}
    if dice.random() < 0.5:
        stage.client.set_status(nominee, nomination)
        (pod,) = stage.workload.submit(ours)
    else:
        with stage.mid_round(dice, ours) as pod:
            stage.client.set_status(nominee, nomination)
    time.sleep(dice.uniform(0.5, 2.0))
    kept_waiting = stage.is_unbound(pod)
    give_up(nominee, other.name)
    return kept_waiting


def nominee_bound_elsewhere(stage: Stage, dice: Random) -> bool:
    def bind(pod: Json, node: str) -> None:
        binding = {"metadata": {"name": pod["metadata"]["name"]}, "target": {"kind": "Node", "name": node}}
        with contextlib.suppress(ApiError):  # a try whose reply was lost may have bound it
            stage.client.post(f"{stage.client.path(pod)}/binding", binding)
        if stage.is_unbound(pod):
            raise RuntimeError(f"{pod['metadata']['name']} could not be bound to {node}")

    return _nominated(stage, dice, bind)


def nominee_deleted(stage: Stage, dice: Random) -> bool:
    return _nominated(stage, dice, lambda pod, _: stage.workload.remove(pod))
