"""python -m benchmarks.chaos.agent_host TLS_DIR NODE=PORT...: many real agents in one process, on loopback."""

import asyncio
import sys
from collections.abc import Sequence
from pathlib import Path

from evenload.agent.server import Agent
from evenload.load.meter import FixedMeter
from evenload.load.work import DEFAULT_HZ
from evenload.wire.tls import TlsFiles

LISTENING = "all agents listen"


async def _serve(tls: TlsFiles, places: Sequence[str]) -> None:
    agents = []
    for number, place in enumerate(places):
        node, _, port = place.partition("=")
        agents.append(Agent(node, FixedMeter(DEFAULT_HZ, number % 5 / 2), tls))
        await agents[-1].start(f"127.0.0.1:{port}")
    print(LISTENING, flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(_serve(TlsFiles(Path(sys.argv[1])), sys.argv[2:]))
