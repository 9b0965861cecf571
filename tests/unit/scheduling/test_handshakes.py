"""The operator opens only so many sessions at a time."""

import asyncio
import socket
from contextlib import AsyncExitStack, asynccontextmanager

from evenload.agent.server import Agent
from evenload.agent_client import handshakes
from evenload.agent_client.grpc_agents import GrpcAgents
from evenload.agent_client.stream import AgentStream
from evenload.load.meter import FixedMeter
from tests.unit.scheduling.scene import HZ


@asynccontextmanager
async def queued(monkeypatch, kinds, turn_seconds):
    """Agents of these kinds, in this order, with two turns among them."""
    monkeypatch.setattr(handshakes, "_AT_ONCE", 2)
    monkeypatch.setattr(handshakes, "_TURN_SECONDS", turn_seconds)
    agents = GrpcAgents()
    async with asyncio.timeout(10), AsyncExitStack() as stack:  # less than the wait for a Welcome
        for number, kind in enumerate(kinds):
            if kind == "well":
                agent = Agent(f"n{number}", FixedMeter(HZ))
                stack.push_async_callback(agent.stop)
                port = await agent.start("127.0.0.1:0")
            else:
                held = stack.enter_context(socket.socket())
                held.bind(("127.0.0.1", 0))
                if kind == "silent":
                    held.listen()
                port = held.getsockname()[1]
            agents.set_agent(f"n{number}", f"127.0.0.1:{port}")
        stack.push_async_callback(agents.stop)
        agents.connect()
        yield agents


async def until_live(agents, count):
    while len(agents.live()) < count:
        await agents.ready(0.25)


def test_a_welcome_or_a_refusal_ends_a_turn(monkeypatch):
    async def scenario():
        async with queued(monkeypatch, ["refusing"] * 2 + ["well"] * 5, turn_seconds=3600) as agents:
            await until_live(agents, 5)
            return sorted(agents.live())

    assert asyncio.run(scenario()) == ["n2", "n3", "n4", "n5", "n6"]


def test_an_agent_waits_until_a_turn_is_given_up(monkeypatch):
    async def scenario():
        async with queued(monkeypatch, ["silent", "silent", "well"], turn_seconds=3600) as agents:
            await agents.ready(0.5)
            assert not agents.live()
            agents.drop_agent("n0")
            await until_live(agents, 1)

    asyncio.run(scenario())


def test_silent_agents_do_not_keep_the_others_out(monkeypatch):
    async def scenario():
        async with queued(monkeypatch, ["silent"] * 6 + ["well"], turn_seconds=0.05) as agents:
            await until_live(agents, 1)
            return list(agents.live())

    assert asyncio.run(scenario()) == ["n6"]


def test_a_stream_that_meets_an_unexpected_error_logs_it_and_opens_again(monkeypatch, caplog):
    contact, errors = AgentStream._contact, [KeyError("unexpected")]

    def fail_once(stream, welcome):
        if errors:
            raise errors.pop()
        return contact(stream, welcome)

    async def scenario():
        async with queued(monkeypatch, ["well"], turn_seconds=3600) as agents:
            await until_live(agents, 1)

    monkeypatch.setattr(AgentStream, "_contact", fail_once)
    asyncio.run(scenario())
    assert "the stream to the agent of n0 failed" in caplog.text


def test_a_standby_keeps_a_limited_number_of_sessions_and_a_leader_all(monkeypatch):
    async def scenario():
        async with queued(monkeypatch, ["well"] * 5, turn_seconds=3600) as agents:
            await until_live(agents, 5)
            agents.limit_sessions(2)
            kept = dict(agents.live())
            assert len(kept) == 2
            assert all(agents.is_known(f"n{number}") for number in range(5))
            agents.set_agent("n5", "127.0.0.1:0")
            assert agents._sessions.keys() == kept.keys()
            agents.drop_agent("n5")
            agents.limit_sessions(3)
            assert kept.items() <= agents.live().items()
            assert len(agents._sessions) == 3
            agents.lead(1)
            await until_live(agents, 5)

    asyncio.run(scenario())
