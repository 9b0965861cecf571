"""Which stored workloads a user's word names. tests/kube/operator/test_estimates.py runs the command."""

import pytest

from evenload.cli.forget import _matches

PROCESS = "Nextflow process 'ALIGN' of 0a1b2c3d"
STORED = ["Job build", "Job builder", "image 'r/ci' with command 1f2e3d4c", f"{PROCESS} in run 99aabbcc", PROCESS]


@pytest.mark.parametrize(
    ("wanted", "found"),
    [
        *((word, STORED[:1]) for word in ("build", "job/build", "Job/build", "Job build")),
        ("r/ci", STORED[2:3]),
        *((word, STORED[3:]) for word in ("ALIGN", PROCESS)),
        *((word, []) for word in ("buil", "Job", "deployment/build")),
    ],
)
def test_a_word_names_a_workload_with_its_runs_and_nothing_else(wanted, found):
    assert _matches(wanted, STORED) == found
