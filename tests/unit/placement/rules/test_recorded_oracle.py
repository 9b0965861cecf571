"""kube-scheduler's feasible sets for seeded worlds. After a change to the generator, record them again:

python -m tests.oracle --clusters 8 --record tests/unit/placement/rules/kube_scheduler.jsonl
"""

import json
from pathlib import Path

import pytest

from tests.oracle.compare import feasible_names
from tests.oracle.generate import random_world

RECORDS = [json.loads(line) for line in Path(__file__).with_name("kube_scheduler.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("record", RECORDS, ids=lambda record: f"seed {record['seed']}")
def test_feasible_sets_equal_those_of_kube_scheduler(record):
    world = random_world(record["seed"], len(record["feasible"]))
    assert world.fingerprint() == record["fingerprint"], __doc__
    cluster = world.cluster()
    assert {pod.name: " ".join(sorted(feasible_names(pod, cluster))) for pod in world.pending()} == record["feasible"]
