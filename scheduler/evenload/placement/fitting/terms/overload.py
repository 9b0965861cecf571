"""Above the comfort level, load takes over from every wish. Internal."""

import numpy as np

from evenload.placement import rules
from evenload.placement.fitting.ceiling import ROUNDING
from evenload.placement.fitting.terms import finish, lasting, spare
from evenload.placement.fitting.terms.term import Case
from evenload.placement.index.node_table import Floats


def cost(case: Case) -> Floats | None:
    return None if case.weightless else spare.without_their_lead(case, _load(case))


def _load(case: Case) -> Floats:
    heat = case.heat if case.board.kept is None else case.heat - case.board.kept
    if (lasting_heat := lasting.heat(case)) is not None:
        return np.where(heat <= case.board.comfort + ROUNDING, heat, case.board.comfort + lasting_heat)
    if (finish_cost := finish.cost(case)) is None:
        return heat
    # For such a job, load is what slows it and its neighbours. A fast node may be hot and still do that least.
    least = finish_cost[rules.feasible(case.pod, case.cluster)].min(initial=np.inf)
    return np.where(finish_cost <= least + case.tolerance, 0.0, heat)


def words(case: Case, slot: int) -> str:
    kept, comfort = case.board.kept, case.board.comfort
    heat = case.heat[slot] - (0.0 if kept is None else kept[slot])
    side = "above" if round(heat, 9) > comfort else "within"
    return f"would end at {heat:.1%} CPU, {side} the comfort level of {comfort:.0%}"
