"""How hot a node is to a service, which will outlast the jobs that are there now. Internal.

In a busy cluster the coolest node is often just the one whose jobs have ended. Services would gather there, and starve
each other where no holding back of jobs can help them.
"""

from evenload.placement.fitting.terms.term import Case
from evenload.placement.index.node_table import Floats

_DISCOUNT = 0.75  # of the jobs' load. The rest counts, since the service must start beside them


def heat(case: Case) -> Floats | None:
    """With the pod. None for a job, and while no node is above the comfort level."""
    board = case.board
    if case.task.ends or board.goal != "even" or board.heat.max() <= board.comfort:
        return None
    return case.heat - _DISCOUNT * board.firm.of(case.pod.priority).passing
