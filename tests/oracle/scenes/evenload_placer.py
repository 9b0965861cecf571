"""Has evenload's real scheduler place a scene, with its default settings and its agents in memory."""

from evenload.placement.node import parse_node
from evenload.placement.pod import parse_pod
from tests.oracle.scenes.generate import Hosts, Scene
from tests.unit.scheduling import scene as in_process
from tests.unit.scheduling.fleet import settle, submit


def by_evenload(scene: Scene) -> Hosts:
    stage = in_process.Scene([parse_node(node) for node in scene.nodes], scene.used)
    for resident in map(parse_pod, scene.residents):
        settle(stage, resident.node_name, resident)
    for owner in scene.owners:
        if owner["kind"] == "Service":
            stage.scheduler.object_changed(owner)
    submit(stage, [parse_pod(pod) for pod in scene.arrivals], singly=not scene.burst)
    return {stage.api.pods[uid].name: node for uid, node in stage.placed().items()}
