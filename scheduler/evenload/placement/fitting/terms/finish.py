"""For the goal `finish`: the node where a job adds least to all finish times, its own and its neighbours'. Internal."""

import numpy as np

from evenload.placement.fitting.terms.term import Case
from evenload.placement.index.node_table import Floats

# Loads are estimates and more pods will come, so a node slows its pods a little before it is full.
_SHARPNESS = 8
_MORE_TO_COME = 1.1


def applies(case: Case) -> bool:
    return case.board.goal == "finish" and case.task.ends and not case.weightless


def cost(case: Case) -> Floats | None:
    """In units of the job's own time on an idle node of the mean clock."""
    if not applies(case):
        return None
    before, after = _slowdown(case.board.heat), _slowdown(case.heat)
    return (after + case.board.pods * (after - before)) / case.board.speed


def words(case: Case, slot: int) -> str:
    costs = cost(case)
    return "" if costs is None else f"would add {costs[slot]:.2f} times the pod's usual run to all finish times"


def _slowdown(heat: Floats) -> Floats:
    return np.asarray((1 + np.clip(_MORE_TO_COME * heat, 0, 1e6) ** _SHARPNESS) ** (1 / _SHARPNESS))
