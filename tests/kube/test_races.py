"""No node is overfilled beside the real kube-scheduler, or beside a second release. `make races` plays more holes."""

import pytest

from tests.races import SOURCES, Race


@pytest.mark.parametrize("rival", ["default-scheduler", "second"])
def test_no_room_is_filled_twice(rival):
    with Race(rival) as race:
        outcomes = {source: race.play(source, holes=20 if source == "end" else 2, pause=0.1) for source in SOURCES}
    assert {source: outcome.overfilled for source, outcome in outcomes.items()} == dict.fromkeys(SOURCES, 0)
    assert all(outcome.filled >= outcome.holes for outcome in outcomes.values())
