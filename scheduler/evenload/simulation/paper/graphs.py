"""The graphs that experiments run on."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from evenload.consensus import overlay
from evenload.simulation.paper.digraph import Digraph, GraphError, require_size
from evenload.simulation.paper.edge_list import read_edges

DENSITY = 0.15
_MAX_DRAWS = 20_000

GraphMaker = Callable[[int, np.random.Generator], Digraph]


def random_digraph(size: int, rng: np.random.Generator, *, all_keep: bool = True) -> Digraph:
    """The paper's graph: 15% of all possible edges, drawn again until it is strongly connected.

    Without `all_keep`, a node keeps a share only if the draw gave it a loop, as in the authors' scripts.
    """
    edges = int(DENSITY * require_size(size) ** 2)
    for _ in range(_MAX_DRAWS if edges >= size else 0):
        counts = rng.multivariate_hypergeometric([size] * size, edges)
        if not counts.all():
            continue
        rows = [np.sort(rng.choice(size, count, replace=False).astype(np.uint16)) for count in counts]
        keeps = np.array([all_keep or node in row for node, row in enumerate(rows)])
        try:
            return Digraph([row[row != node] for node, row in enumerate(rows)], keeps=keeps)
        except GraphError:
            continue
    raise GraphError(f"{DENSITY:.0%} of the edges is too few to connect {size} nodes: take more nodes, or a ring")


def ring(size: int) -> Digraph:
    return Digraph([[(node + 1) % size] for node in range(require_size(size))])


def overlay_digraph(size: int) -> Digraph:
    """The agents' overlay, with the paper's weights: every node also keeps a share."""
    return Digraph([sorted({*overlay.links(node, size).receivers} - {node}) for node in range(require_size(size))])


def five_nodes() -> Digraph:
    """Stands in for the paper's example, of which its text says only that D = 4: a ring with two edges back."""
    return Digraph([[1], [2], [0, 3], [4], [0, 2]])


def read_edge_list(path: Path) -> Digraph:
    """One edge a line: a sender and a receiver, perhaps under a header. `#` starts a comment."""
    numbers: dict[str, int] = {}
    receivers: dict[int, set[int]] = {}
    for edge in read_edges(path):
        sender, receiver = (numbers.setdefault(name, len(numbers)) for name in edge)
        receivers.setdefault(sender, set()).add(receiver)
    try:
        return Digraph([sorted(receivers.get(node, set()) - {node}) for node in range(len(numbers))], list(numbers))
    except GraphError as error:
        raise GraphError(f"{path}: {error}") from error


GRAPHS: dict[str, GraphMaker] = {
    "random": random_digraph,
    "random-loops": lambda size, rng: random_digraph(size, rng, all_keep=False),
    "ring": lambda size, _: ring(size),
    "overlay": lambda size, _: overlay_digraph(size),
}
