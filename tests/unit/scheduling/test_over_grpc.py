"""Rounds among real agents on loopback, with faults put in at the sockets and at the meters."""

import asyncio
import math
from contextlib import AsyncExitStack, asynccontextmanager

import pytest

from evenload.agent.server import Agent
from evenload.agent_client.grpc_agents import GrpcAgents
from evenload.load.meter import FixedMeter
from evenload.scheduling.scheduler import Scheduler
from evenload.scheduling.settings import Settings
from evenload.simulation.loopback import loopback_agents
from tests.unit.scheduling.scene import CORE, HZ, RecordingApi, node, pod


class Relay:
    """A TCP relay in front of an agent, which can hold back new or all connections' bytes."""

    def __init__(self, port):
        self.port = port
        self.flowing, self.accepting = asyncio.Event(), asyncio.Event()
        self.flowing.set()
        self.accepting.set()
        self.writers = []
        self.delay = 0.0

    async def serve(self, reader, writer):
        self.writers.append(writer)
        await self.accepting.wait()
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self.port)
        await asyncio.gather(self.copy(reader, far_writer), self.copy(far_reader, writer), return_exceptions=True)

    async def copy(self, reader, writer):
        try:
            while data := await reader.read(65536):
                await self.flowing.wait()
                await asyncio.sleep(self.delay)
                writer.write(data)
        finally:
            writer.close()


class Unplugged:
    def send(self, message):
        pass

    async def answers(self):
        return False


class Fleet:
    def __init__(self, agents, names):
        self.agents, self.api = agents, RecordingApi()
        self.scheduler = Scheduler(Settings(), self.api, agents, self.api)
        for name in names:
            self.scheduler.node_changed(node(name))

    async def place(self, name, cores):
        self.scheduler.pod_pending(pod(name, cores))
        await self.scheduler.run_once()
        assert self.api.bound[name].decided_by == "consensus"
        return self.api.rounds[-1]


@asynccontextmanager
async def relayed(names):
    agents = GrpcAgents()
    fleet = Fleet(agents, names)
    fleet.relays, fleet.servers, fleet.meters = {}, {}, {}
    async with asyncio.timeout(60), AsyncExitStack() as stack:
        for name in names:
            fleet.meters[name] = FixedMeter(HZ)
            agent = fleet.servers[name] = Agent(name, fleet.meters[name])
            stack.push_async_callback(agent.stop)
            relay = fleet.relays[name] = Relay(await agent.start("127.0.0.1:0"))
            server = await asyncio.start_server(relay.serve, "127.0.0.1")
            stack.callback(server.close)
            agents.set_agent(name, f"127.0.0.1:{server.sockets[0].getsockname()[1]}")
        stack.push_async_callback(agents.stop)
        agents.connect()
        assert await agents.ready(30)
        yield fleet


@pytest.mark.parametrize("size", [1, 2, 17])
def test_real_agents_agree_on_the_closed_form(size):
    async def scenario():
        meters = {f"n{number}": FixedMeter(HZ, 3.9 if number else 0.4) for number in range(size)}
        async with loopback_agents(meters) as agents:
            return await Fleet(agents, meters).place("p", 2)

    report = asyncio.run(scenario())
    assert report.level == pytest.approx(0.6, abs=1e-3)
    assert (report.agents, report.messages > 0) == (size, size > 1)


def test_a_real_agent_behind_a_slow_link_becomes_a_guest_and_a_guest_that_is_cut_off_is_found():
    async def scenario():
        async with relayed("abcdef") as fleet:
            runner, slow = fleet.scheduler._coordinator, fleet.servers["b"]
            fleet.meters["b"].used_cores = 3
            fleet.relays["b"].delay = 0.05
            while runner._stragglers.known != {"b"}:
                runner._stragglers._changed_at = -math.inf  # a busy machine can make others late too
                await runner.refresh()
            sent = slow.tally.sent
            await runner.refresh()
            assert slow.tally.sent == sent + 1
            assert runner.balance.budgets["b"] == pytest.approx(-2.5 * CORE, abs=0.01 * CORE)
            assert slow.tally.level is None
            slow._links.use = lambda addresses: [Unplugged() for _ in addresses]
            await runner.refresh()  # the host waits and sends nothing, and must not get the blame
            assert sorted(fleet.agents.live()) == sorted(runner.balance.budgets) == list("acdef")

    asyncio.run(scenario())


def test_a_frozen_agent_is_left_out_until_it_is_back():
    async def scenario():
        async with relayed("abc") as fleet:
            await fleet.place("warm", 0.1)
            fleet.relays["b"].flowing.clear()
            during, later = await fleet.place("during", 0.1), await fleet.place("later", 0.1)
            assert [(r.agents, r.retries) for r in (during, later)] == [(2, 1), (2, 0)]
            fleet.relays["b"].flowing.set()
            assert await fleet.agents.ready(30)
            assert (await fleet.place("after", 0.1)).agents == 3

    asyncio.run(scenario())


def test_an_agent_that_only_the_operator_can_reach_is_left_out_until_its_peers_can():
    async def scenario():
        async with relayed("abc") as fleet:
            fleet.relays["b"].accepting.clear()
            report = await fleet.place("during", 0.1)
            assert (report.retries, sorted(fleet.agents.live())) == (1, ["a", "c"])
            fleet.relays["b"].accepting.set()
            assert await fleet.agents.ready(30)
            assert (await fleet.place("after", 0.1)).agents == 3

    asyncio.run(scenario())


def test_messages_lost_with_a_connection_are_sent_again():
    async def scenario():
        async with relayed("abc") as fleet:
            relay = fleet.relays["b"]
            relay.accepting.clear()
            placing = asyncio.create_task(fleet.place("p", 0.1))
            while len(relay.writers) < 3:  # the operator's and both peers'
                await asyncio.sleep(0.01)
            for writer in relay.writers[1:]:
                writer.transport.abort()
            relay.accepting.set()
            report = await placing
            assert (report.agents, report.retries) == (3, 0)

    asyncio.run(scenario())


def test_a_dead_agent_and_one_with_no_reading_are_left_out():
    async def scenario():
        async with relayed("abcd") as fleet:
            await fleet.servers["a"].stop()
            fleet.meters["b"].read = lambda terms: None
            report = await fleet.place("p", 2)
            assert (report.agents, report.level) == (2, pytest.approx(0.25, abs=1e-3))

    asyncio.run(scenario())


@pytest.mark.parametrize("turns", range(4))
def test_a_leader_stops_when_cancelled_just_as_a_round_ends(turns):
    async def scenario():
        async with relayed("ab") as fleet:
            fleet.relays["b"].flowing.clear()
            leading = asyncio.create_task(fleet.scheduler.run())
            while fleet.servers["a"].tally.terms is None:  # until it has its order
                await asyncio.sleep(0.01)
            fleet.agents.drop_agent("b")
            for _ in range(turns):
                await asyncio.sleep(0)
            leading.cancel()
            await asyncio.wait([leading], timeout=10)
            assert leading.cancelled()

    asyncio.run(scenario())


def test_an_agent_that_leaves_between_its_answer_and_its_last_message_takes_no_other_with_it():
    async def scenario():
        async with relayed("ab") as fleet:
            await fleet.place("warm", 0.1)
            stayer, answer = fleet.servers["b"].round, fleet.agents._take_answer

            def answer_and_leave(attempt, name, reply):
                answer(attempt, name, reply)
                fleet.agents.drop_agent("a")

            stayer.receive = lambda round_id, message: None  # between two agents, the first message is the last
            fleet.agents._take_answer = answer_and_leave
            report = await fleet.place("p", 0.1)
            assert (report.retries, list(fleet.agents.live())) == (1, ["b"])

    asyncio.run(scenario())
