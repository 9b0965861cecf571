"""The weight of other pods' preferred affinity and anti-affinity that the pod would break or leave unmet. Internal."""

import numpy as np

from evenload.placement.fitting.terms.pod_affinity import nearby
from evenload.placement.fitting.terms.term import Case
from evenload.placement.index.node_table import Floats


def cost(case: Case) -> Floats | None:
    total = None
    for census in case.cluster.settled():
        for term, weights in census.leanings.terms_naming(case.pod) if census.leanings else ():
            column = case.cluster.table.label(term.topology_key)
            pull = column.totals(weights)[column.codes]
            if pull.max() > 0:  # a wish for company that is met already draws no more
                pull = np.where(nearby(case, term) > 0, np.minimum(pull, 0), pull)
            total = -pull if total is None else total - pull
    return total


def words(case: Case, slot: int) -> str:
    costs = cost(case)
    if costs is None or not costs[slot]:
        return "changes nothing for other pods' wishes"
    return f"would {'break' if costs[slot] > 0 else 'meet'} other pods' wishes of weight {abs(costs[slot]):.0f}"
