"""The checks of the oracle's scenes can fail, and evenload keeps the replica promise in scenes that need no peer."""

from dataclasses import replace

import pytest

from tests.oracle.scenes.evenload_placer import by_evenload
from tests.oracle.scenes.generate import name, random_scene
from tests.oracle.scenes.outcome import Outcome
from tests.oracle.scenes.tally import Tally

SCENES = [random_scene(seed) for seed in range(6000, 6030)]


def piled_up(scene):
    return {name(pod): name(scene.nodes[0]) for pod in scene.arrivals[1:]}


def test_a_scheduler_that_piles_pods_up_and_drops_some_fails_every_check():
    tally = Tally()
    for scene in SCENES:
        tally.add(scene, piled_up(scene), by_evenload(scene))
    assert len(tally.failures()) == 4
    assert tally.theirs.broken == []


@pytest.mark.parametrize(("others_use", "broken"), [(0, True), (1000, False)])
def test_crowding_breaks_the_promise_only_while_another_node_is_under_comfort(others_use, broken):
    found = []
    for scene in SCENES:
        used = dict.fromkeys(scene.used, others_use)
        found += Outcome(replace(scene, used=used), piled_up(scene)).crowded().values()
    assert found
    assert any(found) == broken


@pytest.mark.parametrize("seed", [100000, 886], ids=["by a move that cools", "by a move that meets a wish"])
def test_replicas_use_the_room_that_is_made_later_in_their_bucket(seed):
    scene = random_scene(seed)
    assert not any(Outcome(scene, by_evenload(scene)).crowded().values())
