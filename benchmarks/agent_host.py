"""Many real agents in one process, on loopback, each with a fixed load."""

import argparse
import asyncio
import gc
import sys
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from evenload.agent.server import Agent
from evenload.load.meter import FixedMeter
from evenload.load.work import DEFAULT_HZ
from evenload.open_files import allow_open_files
from evenload.v1 import agent_pb2 as pb
from evenload.wire import codec
from evenload.wire.tls import TlsFiles
from tests.cluster.deployment import Deployment
from tests.cluster.processes import Process

_LISTENING = "listening:"


def fixed_load(number: int) -> float:
    """The cores in use on the node at this place in the list."""
    return number % 5 / 2


def start_hosted_agents(evenload: Deployment, nodes: Iterable[str], *, in_memory: bool = False) -> Process:
    """With `in_memory` the agents speak gRPC to the operator, but hand their messages to each other directly."""
    nodes = list(nodes)
    command = [sys.executable, "-m", __name__, *(["--in-memory"] if in_memory else []), evenload.agent_tls, *nodes]
    host = evenload.plane.adopt(Process(command, evenload.plane.folder / f"agent-host-{len(nodes)}.log"))
    host.wait_until(lambda: _LISTENING in host.output(), "the hosted agents to listen", timeout=600)
    ports = host.output().partition(_LISTENING)[2].split()
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda node, port: evenload.announce_agent(node, "127.0.0.1", int(port)), nodes, ports))
    return host


@dataclass(frozen=True, slots=True)
class _Handover:
    receiver: Agent

    def send(self, message: bytes) -> None:
        asyncio.get_running_loop().call_soon(self._deliver, message)

    def _deliver(self, message: bytes) -> None:
        wire = pb.PeerMessage.FromString(message)
        self.receiver.round.receive(wire.round, codec.decode_message(wire))

    async def answers(self) -> bool:
        return True


@dataclass(frozen=True, slots=True)
class _SameProcess:
    agents: Mapping[str, Agent]

    def use(self, addresses: Iterable[str]) -> list[_Handover]:
        return [_Handover(self.agents[address]) for address in addresses]

    async def close(self) -> None:
        pass


async def _serve(args: argparse.Namespace) -> None:
    tls = TlsFiles(args.tls_dir)
    agents: dict[str, Agent] = {}
    for number, node in enumerate(args.nodes):
        agent = Agent(
            node, FixedMeter(DEFAULT_HZ, fixed_load(number)), tls, _SameProcess(agents) if args.in_memory else None
        )
        agents[f"127.0.0.1:{await agent.start('127.0.0.1:0')}"] = agent
    print(_LISTENING + " ".join(address.partition(":")[2] for address in agents), flush=True)
    # One heap for thousands of agents would make each collection far longer than any real agent's.
    gc.freeze()
    gc.set_threshold(100_000)
    await asyncio.Event().wait()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--in-memory", action="store_true")
    parser.add_argument("tls_dir", type=Path)
    parser.add_argument("nodes", nargs="+")
    allow_open_files(65_536)
    asyncio.run(_serve(parser.parse_args()))
