"""The operator waits for a cancelled task that is slow to end, and exits if one never does."""

import subprocess
import sys

import pytest

SCRIPT = """
import asyncio, contextlib, sys
from evenload_operator import service

async def stubborn():
    with contextlib.suppress(asyncio.CancelledError):
        await asyncio.Event().wait()
    await asyncio.sleep(float(sys.argv[1]))

service._ENDING_STEP_SECONDS = 0.02
print(asyncio.run(service._first_of(stubborn(), asyncio.sleep(0, "ended"))))
"""


@pytest.mark.parametrize(("lingers", "status", "said"), [("0.05", 0, "ended"), ("inf", 1, "exiting, since stubborn:")])
def test_a_task_that_outlives_its_cancellation(lingers, status, said):
    run = subprocess.run([sys.executable, "-c", SCRIPT, lingers], capture_output=True, text=True, timeout=120)
    assert run.returncode == status, run.stderr
    assert said in run.stdout + run.stderr
