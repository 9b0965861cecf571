"""The graphs that experiments run on."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from evenload.consensus import overlay
from evenload.simulation.paper.digraph import Digraph, GraphError, require_size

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
    """One edge a line, as `sender receiver` or `sender,receiver`. Any word is a name, and `#` starts a comment."""
    try:
        text = path.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise GraphError(f"{path}: {error.strerror}") from error
    except UnicodeDecodeError as error:
        raise GraphError(f"{path}: not UTF-8 text") from error
    numbers: dict[str, int] = {}
    receivers: dict[int, set[int]] = {}
    for line_number, line in enumerate(text.split("\n"), start=1):
        names = line.partition("#")[0].replace(",", " ").split()
        if len(names) == 2:
            sender, receiver = (numbers.setdefault(name, len(numbers)) for name in names)
            receivers.setdefault(sender, set()).add(receiver)
        elif names:
            raise GraphError(f"{path}, line {line_number}: expected a sender and a receiver, not {line[:60]!r}")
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
