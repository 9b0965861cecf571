import math

import pytest

from evenload.rounds.bucket import Bucket
from evenload.rounds.settings import Settings


@pytest.mark.parametrize(
    ("settings", "arrivals", "closes"),
    [
        pytest.param({}, [], math.inf, id="empty"),
        pytest.param({"linger": 0.005}, [10, 10.002], 10.007, id="a pause in arrivals"),
        pytest.param({"linger": 0.05, "max_linger": 0.1}, [10, 10.04, 10.08], 10.1, id="a steady stream"),
        pytest.param({"linger": 5, "horizon": 2}, [10], 12, id="the horizon"),
        pytest.param({"bucket_size": 2, "linger": None}, [10, 11], 10, id="full"),
        pytest.param({"linger": None}, [70, 119], 120, id="the paper's cadence"),
    ],
)
def test_when_a_bucket_closes(settings, arrivals, closes):
    bucket = Bucket(Settings(**settings))
    for number, now in enumerate(arrivals):
        bucket.add(str(number), now)
    assert bucket.closes_at() == pytest.approx(closes)
