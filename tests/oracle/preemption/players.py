"""Each scheduler's victims in a scene, by name."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from evenload.cli.dry_run import make_plan
from evenload.manifests.snapshot import Snapshot
from evenload.placement import rules
from evenload.scheduling.settings import Settings
from tests.cluster.control_plane import ControlPlane
from tests.oracle.preemption.generate import Scene
from tests.oracle.scenes.kube_placer import store

_SCENES_AT_ONCE = 50


class Answer(NamedTuple):
    victims: frozenset[str]
    gets_a_node: bool


def _snapshot(scene: Scene, without: Collection[str] = ()) -> Snapshot:
    snapshot = Snapshot()
    for obj in (*scene.nodes, *scene.budgets, *scene.residents, scene.preemptor):
        if obj["metadata"]["name"] not in without:
            snapshot.add(obj)
    return snapshot


def by_evenload(scene: Scene) -> Answer:
    plan = make_plan(_snapshot(scene), Settings(preemption="all"), sockets=False)
    return Answer(frozenset(victim.pod.name for victim in plan.victims), bool(plan.bindings))


def by_kube_scheduler(scenes: Sequence[Scene]) -> Iterator[Answer]:
    """With no kubelet, its victims stay terminating."""
    with ControlPlane(("--disable-admission-plugins=Priority", "--runtime-config=events.k8s.io/v1=false")) as plane:
        for start in range(0, len(scenes), _SCENES_AT_ONCE):
            yield from _play_together(plane, scenes[start : start + _SCENES_AT_ONCE])


def _play_together(plane: ControlPlane, scenes: Sequence[Scene]) -> list[Answer]:
    namespaces = [{"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": each.namespace}} for each in scenes]
    store(plane, namespaces + [obj for each in scenes for obj in (*each.nodes, *each.residents, each.preemptor)])
    for budget in (budget for scene in scenes for budget in scene.budgets):
        plane.client.set_status(plane.client.create(budget), budget["status"])
    answers: dict[int, Answer] = {}

    def all_answered() -> bool:
        for scene in scenes:
            if scene.seed not in answers:
                if (answer := _answer(plane, scene)) is None:
                    return False
                answers[scene.seed] = answer
        return True

    scheduler = plane.start_scheduler({"clientConnection": {"qps": 5000, "burst": 5000}})
    try:
        scheduler.wait_until(all_answered, "kube-scheduler to judge every preemptor", timeout=600)
    finally:
        scheduler.kill()
    return [answers[scene.seed] for scene in scenes]


def _answer(plane: ControlPlane, scene: Scene) -> Answer | None:
    pods = {pod["metadata"]["name"]: pod for pod in plane.client.items(f"/api/v1/namespaces/{scene.namespace}/pods")}
    victims = frozenset(name for name, pod in pods.items() if "deletionTimestamp" in pod["metadata"])
    spec, status = pods["preemptor"]["spec"], pods["preemptor"]["status"]
    if spec.get("nodeName"):
        return Answer(victims, True)
    if not status.get("conditions"):
        return None
    if not (node := status.get("nominatedNodeName")):
        return Answer(victims, False)
    # It nominates first and deletes behind that, so wait until enough pods are leaving.
    snapshot = _snapshot(scene, without=victims)
    cluster, (preemptor,) = snapshot.cluster(), snapshot.unbound()
    return Answer(victims, True) if rules.feasible(preemptor, cluster)[cluster.slot[node]] else None
