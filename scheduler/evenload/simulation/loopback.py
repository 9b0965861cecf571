"""Real agents in this process, on loopback sockets."""

from collections.abc import AsyncIterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager

from evenload.agent.server import Agent
from evenload.agent_client.grpc_agents import GrpcAgents
from evenload.load.meter import Meter

_CONNECT_SECONDS = 60.0


@asynccontextmanager
async def loopback_agents(meters: Mapping[str, Meter]) -> AsyncIterator[GrpcAgents]:
    """One agent for each node, all connected. Each takes about a dozen file descriptors."""
    agents = GrpcAgents()
    async with AsyncExitStack() as stack:
        for node, meter in meters.items():
            agent = Agent(node, meter)
            stack.push_async_callback(agent.stop)
            agents.set_agent(node, f"127.0.0.1:{await agent.start('127.0.0.1:0')}")
        stack.push_async_callback(agents.stop)
        agents.connect()
        if not await agents.ready(_CONNECT_SECONDS):
            raise OSError(f"only {len(agents.live())} of {len(meters)} agents could be reached on loopback")
        yield agents
