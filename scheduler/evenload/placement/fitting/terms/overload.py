"""Above the comfort level, load takes over from every wish. Internal."""

from evenload.placement.fitting.terms.term import Case
from evenload.placement.index.node_table import Floats


def cost(case: Case) -> Floats | None:
    if case.weightless:
        return None
    return case.heat if case.board.kept is None else case.heat - case.board.kept


def words(case: Case, slot: int) -> str:
    kept, comfort = case.board.kept, case.board.comfort
    heat = case.heat[slot] - (0.0 if kept is None else kept[slot])
    side = "above" if round(heat, 9) > comfort else "within"
    return f"would end at {heat:.1%} CPU, {side} the comfort level of {comfort:.0%}"
