"""Who may say what to an agent, over real mutual TLS."""

import asyncio
import shutil
import socket
from dataclasses import replace

import grpc
import pytest

from evenload.agent.server import Agent
from evenload.load.meter import FixedMeter
from evenload.v1 import agent_pb2 as pb
from evenload.wire import channels, codec
from evenload.wire.tls import AGENT_IDENTITY, TlsError, TlsFiles
from tests.cluster.certificates import make_tls_dirs
from tests.unit.wire.test_codec import ORDER

Code = grpc.StatusCode


@pytest.fixture
def dirs(tmp_path):
    return make_tls_dirs(tmp_path)


def with_agent(tls_dir, scenario):
    async def run():
        agent = Agent("a", FixedMeter(1e9), tls_dir and TlsFiles(tls_dir))
        try:
            return await asyncio.wait_for(scenario(f"127.0.0.1:{await agent.start('127.0.0.1:0')}"), 30)
        finally:
            await agent.stop()

    return asyncio.run(run())


async def say(call, **command):
    """The reply, or the code of the refusal."""
    try:
        await call.write(pb.Command(**command))
        return await call.read()
    except (grpc.RpcError, asyncio.InvalidStateError):
        return await call.code()


def control(channel):
    return channel.stream_stream(channels.CONTROL, pb.Command.SerializeToString, pb.Reply.FromString)()


async def greet(channel, version=codec.VERSION):
    async with channel:
        return await say(control(channel), hello=pb.Hello(version=version))


def accepted(reply):
    return isinstance(reply, pb.Reply) and reply.welcome.node == "a"


def test_only_the_operators_certificate_opens_a_session(dirs, tmp_path):
    agent_dir, operator_dir = dirs
    _, foreign_dir = make_tls_dirs(tmp_path / "foreign")
    shutil.copy(agent_dir / "ca.crt", foreign_dir)  # it trusts the agent; the agent must not trust it

    async def scenario(address):
        anonymous = grpc.ssl_channel_credentials((agent_dir / "ca.crt").read_bytes())
        name = [("grpc.ssl_target_name_override", AGENT_IDENTITY), ("grpc.enable_http_proxy", 0)]
        assert accepted(await greet(channels.open_channel(address, TlsFiles(operator_dir))))
        assert not accepted(await greet(channels.open_channel(address, None)))
        assert not accepted(await greet(grpc.aio.secure_channel(address, anonymous, name)))
        assert not accepted(await greet(channels.open_channel(address, TlsFiles(foreign_dir))))
        assert await greet(channels.open_channel(address, TlsFiles(agent_dir))) == Code.PERMISSION_DENIED

    with_agent(agent_dir, scenario)


def test_only_an_agents_certificate_may_gossip(dirs):
    async def scenario(address):
        codes = []
        for folder in dirs:
            async with channels.open_channel(address, TlsFiles(folder)) as channel:
                codes.append(await channel.stream_unary(channels.GOSSIP)(iter([])).code())
        return codes

    assert with_agent(dirs[0], scenario) == [Code.OK, Code.PERMISSION_DENIED]


def test_both_ends_take_up_new_certificates_and_survive_a_half_written_set(dirs, tmp_path):
    agent_dir, operator_dir = dirs
    old = TlsFiles(shutil.copytree(operator_dir, tmp_path / "old"))
    reloading = TlsFiles(operator_dir)

    async def scenario(address):
        (agent_dir / "tls.key").write_bytes((operator_dir / "tls.key").read_bytes())
        assert accepted(await greet(channels.open_channel(address, old)))
        make_tls_dirs(tmp_path)
        assert accepted(await greet(channels.open_channel(address, reloading)))
        assert not accepted(await greet(channels.open_channel(address, old)))

    with_agent(agent_dir, scenario)


def test_missing_certificates_are_named(tmp_path):
    with pytest.raises(TlsError, match=r"must hold a matching tls\.crt"):
        TlsFiles(tmp_path)


def test_an_old_leader_is_refused_while_a_newer_one_is_here():
    async def scenario(address):
        async with channels.open_channel(address, None) as channel:
            old, new = control(channel), control(channel)
            for call in (old, new):
                assert accepted(await say(call, hello=pb.Hello(version=codec.VERSION)))
            assert (await say(old, term=1, progress=pb.ProgressQuery())).HasField("progress")
            assert (await say(new, term=2, progress=pb.ProgressQuery())).HasField("progress")
            assert await say(old, term=1, progress=pb.ProgressQuery()) == Code.FAILED_PRECONDITION

    with_agent(None, scenario)


@pytest.mark.parametrize(
    ("orders", "under_way"),
    [
        ([("later", 1), ("earlier", 1)], "later"),  # held up in a connection that its leader has given up
        ([("earlier", 1), ("later", 1)], "later"),
        ([("later", 1), ("earlier", 2)], "earlier"),  # a standby has taken over
    ],
)
def test_a_round_is_not_ended_by_an_order_from_the_same_leaders_earlier_session(orders, under_way):
    async def scenario(address):
        async with channels.open_channel(address, None) as channel:
            calls = {}
            for name in ("earlier", "later"):
                calls[name] = control(channel)
                assert accepted(await say(calls[name], hello=pb.Hello(version=codec.VERSION)))
            peers = dict.fromkeys(ORDER.addresses, f"127.0.0.1:{mute_peer.getsockname()[1]}")
            for name, term in orders:
                order = codec.encode_order(replace(ORDER, round=name, addresses=peers))
                await calls[name].write(pb.Command(term=term, order=order))
                reply = await say(calls[name], term=term, progress=pb.ProgressQuery())
            return reply.progress.round

    with socket.create_server(("127.0.0.1", 0)) as mute_peer:
        assert with_agent(None, scenario) == under_way


def test_another_version_and_an_oversized_message_are_refused():
    async def scenario(address):
        assert await greet(channels.open_channel(address, None), codec.VERSION + 1) == Code.INVALID_ARGUMENT
        async with channels.open_channel(address, None) as channel:
            call = control(channel)
            assert accepted(await say(call, hello=pb.Hello(version=codec.VERSION)))
            huge = pb.Order(round="x" * (channels.MAX_MESSAGE_BYTES + 1))
            assert await say(call, order=huge) == Code.RESOURCE_EXHAUSTED

    with_agent(None, scenario)


def test_a_refusal_arrives_even_if_the_command_did_not_wait_for_the_welcome():
    commands = [pb.Command(hello=pb.Hello(version=codec.VERSION)), pb.Command(order=pb.Order())]

    def hasty(address):
        with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
            open_session = channel.stream_stream(channels.CONTROL, pb.Command.SerializeToString, pb.Reply.FromString)
            with pytest.raises(grpc.RpcError) as refusal:
                list(open_session(iter(commands), timeout=10))
            return refusal.value.code()

    async def scenario(address):
        return set(await asyncio.gather(*(asyncio.to_thread(hasty, address) for _ in range(30))))

    assert with_agent(None, scenario) == {Code.INVALID_ARGUMENT}
