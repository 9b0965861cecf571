"""A node that has the pod's images starts it sooner. Internal."""

import numpy as np

from evenload.placement.fitting.terms.term import Case
from evenload.placement.index.node_table import Floats

_LONG_PULL_BYTES = 2**30  # this much to pull costs the term's whole weight


def _to_pull(case: Case) -> Floats | None:
    """Bytes. An image that no node has costs the same everywhere, and its size is not known."""
    total = None
    for name in case.cluster.table.images.known(case.pod.images):
        lacking = case.cluster.table.images.bytes_lacking(name, len(case.heat))
        total = lacking if total is None else total + lacking
    return total


def cost(case: Case) -> Floats | None:
    to_pull = _to_pull(case)
    return None if to_pull is None else to_pull / np.maximum(to_pull.max(), _LONG_PULL_BYTES)


def words(case: Case, slot: int) -> str:
    to_pull = _to_pull(case)
    if to_pull is None or not to_pull[slot]:
        return "has those of the pod's images that any node has"
    return f"would have to pull {to_pull[slot] / 2**20:,.0f} MiB that another node has"
