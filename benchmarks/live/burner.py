"""Usage: burner CORES SECONDS. Uses that share of a core until it has had CORES × SECONDS of CPU time.

It never runs faster to catch up, so a burner that is starved finishes late. It is passed to `python -c` in pods.
"""

import sys
import time

SLICE_SECONDS = 0.1

cores, seconds = map(float, sys.argv[1:])
goal = time.process_time()
end = goal + cores * seconds
while goal < end:
    began = time.monotonic()
    goal += cores * SLICE_SECONDS
    while time.process_time() < goal:
        pass
    time.sleep(max(0.0, began + SLICE_SECONDS - time.monotonic()))
