"""A control plane with nodes and their agents, on which the contenders take turns."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from benchmarks.agent_host import start_hosted_agents
from benchmarks.speed import workloads
from benchmarks.speed.contenders import CONTENDERS, Contender
from benchmarks.speed.meters import await_quiet
from tests.cluster.control_plane import ControlPlane
from tests.cluster.deployment import Deployment
from tests.cluster.processes import Process

_MOST_ON_SOCKETS = 100
_namespaces = (f"turn{number}" for number in itertools.count())


@dataclass(frozen=True)
class Stage:
    evenload: Deployment
    nodes: int
    agent_host: Process
    shrink: int = 1

    def scaled(self, count: int) -> int:
        return count // self.shrink

    @contextmanager
    def turn(self, name: str) -> Iterator[tuple[Contender, str]]:
        """A contender standing by, and an empty namespace for its pods."""
        client, namespace = self.evenload.client, next(_namespaces)
        client.create({"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": namespace}})
        contender = CONTENDERS[name](self.evenload, self.nodes)
        try:
            contender.start(standby=True)
            self.settle(contender)
            yield contender, namespace
        finally:
            contender.stop()
        self.evenload.plane.erase_pods(namespace)

    def settle(self, contender: Contender) -> None:
        own = [contender.process] if contender.process else []
        await_quiet(self.evenload.plane.apiserver, self.agent_host, *own)


@contextmanager
def stage(nodes: int, unhosted: int = 0, helm_flags: Sequence[str] = (), shrink: int = 1) -> Iterator[Stage]:
    """The first `unhosted` nodes get no agent."""
    in_memory, nodes = nodes > _MOST_ON_SOCKETS, nodes // shrink
    with ControlPlane() as plane:
        # It is never left: ending the control plane is quicker than emptying it.
        evenload = Deployment(plane, helm_flags).__enter__()
        made = plane.client.create_all(map(workloads.node, range(nodes)))
        names = [node["metadata"]["name"] for node in made[unhosted:]]
        yield Stage(evenload, nodes, start_hosted_agents(evenload, names, in_memory=in_memory), shrink)
