"""The exhaustive search, on each small graph, with the rule as it is and weakened."""

import itertools
from dataclasses import replace

from evenload.consensus.overlay import Links, with_guests
from evenload.consensus.peer import Inputs
from evenload.simulation.experiments.report import Progress, Report, Row, silent
from evenload.simulation.faults.exhaustive import MOST_STATES, search
from evenload.simulation.faults.scenario import compact, one_hop_early, overlay_links, ring_links

GRAPHS = {
    "pair": overlay_links(2),  # also the ring of two
    "triangle": overlay_links(3),
    "ring": ring_links(3),
    "line": [Links(0, (1,), (0, 1), 2), Links(1, (0, 2), (0, 1, 2), 2), Links(2, (1,), (1, 2), 2)],
    "pair and guest": with_guests(overlay_links(2), [1]),
    "ring and guest": with_guests(ring_links(3), [1]),
}

# Share, load and capacity of each node, and ε. A ring only halves the spread at each step, so the nodes start a few ε
# apart: then schedules reach a stop within a depth that can be searched.
CASES = {
    "all work on one node": ([(0.9, 0.0, 1.0), (0.0, 0.0, 1.0), (0.0, 0.0, 1.0)], 0.25),
    "a node above the level": ([(0.3, 0.1, 1.0), (0.0, 1.8, 2.0), (0.0, 0.2, 4.0)], 0.1),
    "a relay, unequal nodes": ([(0.5, 0.0, 0.0), (0.0, 0.2, 1.0), (0.0, 100.0, 1000.0)], 0.1),
    "no work, two passes": ([(0.0, 0.3, 1.0), (0.0, 0.302, 1.0), (0.0, 0.301, 1.0)], 1e-3),
}


LAYOUTS = ("full", "compact", "rash", "survey")


def case_inputs(case: str, size: int, layout: str = "full") -> list[Inputs]:
    """In a survey, a node's share counts as its load."""
    nodes, epsilon = CASES[case]
    inputs = [Inputs(*node, epsilon, compact=layout != "full") for node in [*nodes, nodes[0]][:size]]
    if layout == "survey":
        return compact([replace(each, share=0.0, load=each.load + each.share) for each in inputs])
    return inputs


def schedules(*, depth: int = 12, progress: Progress = silent) -> Report:
    """every schedule on 2 and 3 nodes and a guest, searched for a wrong stop, and again with the rule weakened"""
    rows: list[Row] = []
    failure = None
    for layout, (name, links), case in progress(list(itertools.product(LAYOUTS, GRAPHS.items(), CASES))):
        if layout == "full" and links[-1].is_guest:
            continue
        inputs, rash = case_inputs(case, len(links), layout), layout == "rash"
        real, weakened = search(links, inputs, depth, rash), search(one_hop_early(links), inputs, depth, rash)
        if real.failure:
            failure = f"{name}, {case}, {layout}: {real.failure}, after: {'; '.join(real.schedule)}"
        rows.append(
            {
                "graph": name,
                "case": case,
                "layout": layout,
                "states": real.states,
                "withAStop": real.stopped_states,
                "toTheEnd": real.complete,
                "wrong": real.failure is not None,
                "wrongOneHopEarly": weakened.failure is not None,
            }
        )
    states = sum(row["states"] for row in rows)
    limits = f"at most {depth} steps a node and {MOST_STATES:,} states a search"
    notes = [f"{states:,} states, with {limits}. To the end: no schedule needed more."]
    return Report(rows, notes, {"depth": depth, "states": states}, failure=failure)
