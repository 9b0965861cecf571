"""No node is overfilled beside the real kube-scheduler, or beside a second release. `make races` plays more holes."""

import pytest

from evenload import names
from tests.cluster.processes import wait_for
from tests.races import SOURCES, WAITING, Race


@pytest.mark.parametrize("rival", ["default-scheduler", "second"])
def test_no_room_is_filled_twice(rival):
    with Race(rival) as race:
        outcomes = {source: race.play(source, holes=20 if source == "end" else 2, pause=0.1) for source in SOURCES}
    assert {source: outcome.overfilled for source, outcome in outcomes.items()} == dict.fromkeys(SOURCES, 0)
    assert all(outcome.filled >= outcome.holes for outcome in outcomes.values())


def test_the_pods_and_the_metrics_say_who_gets_the_room():
    with Race("default-scheduler") as race:
        race.play("end", holes=2, pause=0.1)
        wait_for(
            lambda: race.operator.metric("evenload_yielding_pods", scheduler="default-scheduler") == WAITING,
            "the metric",
        )
        conditions = wait_for(
            lambda: (
                (found := race.our_conditions()) and all("default-scheduler" in text for _, text in found) and found
            ),
            "the messages",
        )
    assert {reason for reason, _ in conditions} == {names.UNSCHEDULABLE}
