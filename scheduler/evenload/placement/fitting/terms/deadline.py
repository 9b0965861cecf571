"""A node whose clock and load let the pod meet its deadline, or else the one where it is least late. Internal."""

import numpy as np

from evenload.placement.fitting.terms.term import Case
from evenload.placement.index.node_table import Floats
from evenload.text import span

_MARGIN = 1.5  # runs vary, and later pods may slow this one


def cost(case: Case) -> Floats | None:
    time_left, seconds = case.task.time_left, case.board.seconds_to_finish(case.task, case.heat)
    if time_left is None or seconds is None:
        return None
    return np.maximum(_MARGIN * seconds - time_left, 0.0)


def words(case: Case, slot: int) -> str:
    time_left, seconds = case.task.time_left, case.board.seconds_to_finish(case.task, case.heat)
    if time_left is None or seconds is None:
        return ""
    spare = time_left - seconds[slot]
    side = "after" if spare < 0 else "before"
    return f"would finish it in {span(seconds[slot])}, {span(abs(spare))} {side} its deadline"
