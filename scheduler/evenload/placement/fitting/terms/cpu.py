"""The node that ends coolest. This is the term that keeps the nodes to their agreed budgets. Internal."""

from evenload.placement.fitting.terms import finish, lasting
from evenload.placement.fitting.terms.term import Case
from evenload.placement.index.node_table import Floats

_NOMINAL_MILLICORES = 100


def cost(case: Case) -> Floats | None:
    return None if finish.applies(case) else _fullness(case)


def _fullness(case: Case) -> Floats:
    if case.weightless:
        # It changes no utilisation, so the coolest node would get all of its kind. Even the pods a core instead.
        return (case.board.pods + 1) * _NOMINAL_MILLICORES * case.cluster.table.per_unit("cpu")
    return case.heat if (heat := lasting.heat(case)) is None else heat


def words(case: Case, slot: int) -> str:
    if case.weightless:
        return f"would hold {_fullness(case)[slot] * 1000 / _NOMINAL_MILLICORES:.1f} pods a core"
    now, later = f"{case.heat[slot]:.1%}", f"{_fullness(case)[slot]:.1%}"
    return f"would end at {now} CPU" + ("" if later == now else f", which counts as {later} since its jobs will end")
