"""Clients that an agent must turn away. Each sends a well-formed order, and the answer is what became of it."""

import math
import struct
import tempfile
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path

import grpc

from evenload.consensus.waterfill import MASS_SIZE
from evenload.v1 import agent_pb2 as pb
from evenload.wire import channels, codec
from evenload.wire.tls import AGENT_IDENTITY, OPERATOR_IDENTITY
from tests.cluster.certificates import CLIENT, Authority

OBEYED = "obeyed"
_SECONDS = 20


def start_round(address: str, authority: Path, identity: Path | None, term: int = 1 << 62, share: float = 1e9) -> str:
    """`OBEYED` if the agent answered the order, or else the name of the gRPC status. `identity` is a TLS folder."""
    order = pb.Order(
        round="stranger-1",
        receivers=[pb.Receiver(member=0, address=address)],
        epsilon=1e-3,
        share=share,
        terms=pb.Terms(cores=8, mean_hz=2.5e9, horizon=60),
    )
    commands = [pb.Command(hello=pb.Hello(version=codec.VERSION)), pb.Command(order=order, term=term)]
    return _converse(address, _credentials(authority, identity), commands)


def strangers(address: str, agent_tls: Path) -> dict[str, str]:
    """What becomes of an order from each of three clients that trust the agent, but that it must not trust."""
    authority = agent_tls / "ca.crt"
    with tempfile.TemporaryDirectory() as folder:
        forged = Authority().issue(Path(folder), OPERATOR_IDENTITY, [CLIENT])
        return {
            "no certificate": start_round(address, authority, None),
            "the operator's name from another authority": start_round(address, authority, forged),
            "an agent's certificate": start_round(address, authority, agent_tls),
        }


def send_gossip(address: str, agent_tls: Path, round_id: str, amount: float) -> str:
    """As a peer would, with every running sum at this amount. The name of the gRPC status."""
    message = pb.PeerMessage(
        version=codec.VERSION,
        round=round_id,
        bracket_high=math.inf,
        sums=struct.pack("<d", amount) * MASS_SIZE,
    )
    with _channel(address, _credentials(agent_tls / "ca.crt", agent_tls)) as channel:
        try:
            gossip = channel.stream_unary(channels.GOSSIP, pb.PeerMessage.SerializeToString, pb.GossipEnd.FromString)
            gossip(iter([message]), timeout=_SECONDS)
        except grpc.RpcError as error:
            return str(error.code().name)
    return "OK"


def _credentials(authority: Path, identity: Path | None) -> grpc.ChannelCredentials:
    own = [(identity / name).read_bytes() for name in ("tls.key", "tls.crt")] if identity else []
    return grpc.ssl_channel_credentials(authority.read_bytes(), *own)


def _channel(address: str, credentials: grpc.ChannelCredentials) -> grpc.Channel:
    options = [("grpc.ssl_target_name_override", AGENT_IDENTITY), ("grpc.enable_http_proxy", 0)]
    return grpc.secure_channel(address, credentials, options)


def _converse(address: str, credentials: grpc.ChannelCredentials, commands: Sequence[pb.Command]) -> str:
    over = threading.Event()

    def outgoing() -> Iterator[pb.Command]:
        yield from commands
        over.wait()

    with _channel(address, credentials) as channel:
        call = channel.stream_stream(channels.CONTROL, pb.Command.SerializeToString, pb.Reply.FromString)
        try:
            answered = any(reply.HasField("answer") for reply in call(outgoing(), timeout=_SECONDS))
        except grpc.RpcError as error:
            return str(error.code().name)
        finally:
            over.set()
    return OBEYED if answered else "OK"
