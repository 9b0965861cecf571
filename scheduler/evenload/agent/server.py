"""The agent's gRPC server: who may say what, and the operator's session."""

import asyncio
import itertools
import logging
from collections.abc import AsyncIterator, Callable
from typing import Any, NoReturn

import grpc
from grpc_health.v1 import health, health_pb2_grpc

from evenload.agent.links import LinkPool, Neighbours
from evenload.agent.rounds import CurrentRound, Tally
from evenload.load.meter import Meter, Terms
from evenload.load.work import DEFAULT_HZ
from evenload.protocol.participant import NoReadingError
from evenload.tasks import keep_running
from evenload.v1 import agent_pb2 as pb
from evenload.wire import channels, codec
from evenload.wire.tls import AGENT_IDENTITY, OPERATOR_IDENTITY, TlsFiles

log = logging.getLogger(__name__)

Context = grpc.aio.ServicerContext[Any, Any]

_LAST_CALLS_SECONDS = 5.0

REFUSALS = {
    "identity": grpc.StatusCode.PERMISSION_DENIED,
    "invalid": grpc.StatusCode.INVALID_ARGUMENT,
    "old-leader": grpc.StatusCode.FAILED_PRECONDITION,
    "no-reading": grpc.StatusCode.UNAVAILABLE,
}


class Agent:
    def __init__(self, node: str, meter: Meter, tls: TlsFiles | None = None, links: Neighbours | None = None) -> None:
        self.node = node
        self.tally = Tally()
        self._meter = meter
        self._tls = tls
        self._links = links or LinkPool(tls)
        self.round = CurrentRound(meter, self._links, self.tally)
        self._terms: dict[int, int] = {}  # of the open sessions
        self._session_numbers = itertools.count()
        self._reaching: asyncio.Task[None] | None = None
        self._servers: list[grpc.aio.Server] = []
        self._calls: set[asyncio.Task[Any]] = set()
        self._health = health.aio.HealthServicer()

    async def start(self, address: str) -> int:
        """Listen for the operator and the peers, and return the port."""
        handlers: dict[str, grpc.RpcMethodHandler[Any, Any]] = {
            "Control": grpc.stream_stream_rpc_method_handler(
                self._control, pb.Command.FromString, pb.Reply.SerializeToString
            ),
            "Gossip": grpc.stream_unary_rpc_method_handler(
                self._gossip, pb.PeerMessage.FromString, pb.GossipEnd.SerializeToString
            ),
        }
        return await self._serve(address, self._tls, [grpc.method_handlers_generic_handler(channels.SERVICE, handlers)])

    async def serve_health(self, address: str) -> int:
        """Answer health checks alone, in plain text: the kubelet has no certificate of ours."""
        return await self._serve(address, None, [])

    async def stop(self) -> None:
        await self._health.enter_graceful_shutdown()
        for server in self._servers:
            await server.stop(grace=None)
        if self._reaching is not None:
            self._reaching.cancel()
        await self._links.close()
        # gRPC ends the handlers after it has stopped, and prints a traceback for each that a closing loop cancels.
        if self._calls:
            await asyncio.wait(self._calls, timeout=_LAST_CALLS_SECONDS)

    async def _serve(self, address: str, tls: TlsFiles | None, handlers: list[grpc.GenericRpcHandler]) -> int:
        server = grpc.aio.server(
            handlers=handlers, options=channels.SERVER_OPTIONS, maximum_concurrent_rpcs=channels.MAX_STREAMS
        )
        health_pb2_grpc.add_HealthServicer_to_server(self._health, server)
        try:
            port = (
                server.add_secure_port(address, tls.server_credentials()) if tls else server.add_insecure_port(address)
            )
        except RuntimeError as error:
            raise OSError(f"cannot listen on {address}: it is in use, or no address of this machine") from error
        await server.start()
        self._servers.append(server)
        return port

    async def _gossip(self, _: AsyncIterator[pb.PeerMessage], context: Context) -> pb.GossipEnd:
        await self._admit(AGENT_IDENTITY, context)
        try:
            while isinstance(wire := await context.read(), pb.PeerMessage):
                self.round.receive(wire.round, codec.decode_message(wire))
        except codec.WireError as error:
            await self._refuse(context, "invalid", str(error))
        return pb.GossipEnd()

    async def _control(self, commands: AsyncIterator[pb.Command], context: Context) -> None:
        await self._admit(OPERATOR_IDENTITY, context)
        hello = (await anext(commands, pb.Command())).hello
        replies: asyncio.Queue[pb.Reply] = asyncio.Queue()
        writer = asyncio.create_task(keep_running("writing to the operator", lambda: _write_all(replies, context)))
        session = next(self._session_numbers)
        try:
            codec.check_version(hello.version)
            # Not queued: a refusal fails, and the caller hangs, if the stream's first write is still under way.
            await context.write(pb.Reply(welcome=self._welcome()))
            async for command in commands:
                self._terms[session] = command.term
                if command.term < (latest := max(self._terms.values())):
                    await self._refuse(context, "old-leader", f"term {command.term} is over: term {latest} has begun")
                if not (command.HasField("order") and self._is_overtaken(session)):
                    self._obey(command, replies.put_nowait)
        except grpc.aio.InternalError as error:
            log.debug("the operator's session ended: %s", error)
        except codec.WireError as error:
            await self._refuse(context, "invalid", str(error))
        except NoReadingError as error:
            await self._refuse(context, "no-reading", str(error))
        finally:
            self._terms.pop(session, None)
            writer.cancel()

    def _is_overtaken(self, session: int) -> bool:
        """An order can come late over a connection that the leader has given up. It must not end a newer round."""
        has_successor = any(other > session and term == self._terms[session] for other, term in self._terms.items())
        return has_successor and bool(self.round.progress().round)

    def _welcome(self) -> pb.Welcome:
        if self._meter.read(self.tally.terms or Terms(1.0, None, DEFAULT_HZ, 60.0)) is None:
            raise NoReadingError
        return pb.Welcome(version=codec.VERSION, node=self.node, hz=self._meter.hz, compact=True)

    def _obey(self, command: pb.Command, reply: Callable[[pb.Reply], None]) -> None:
        match command.WhichOneof("kind"):
            case "order":
                self.round.begin(codec.decode_order(command.order), reply)
            case "progress":
                reply(pb.Reply(progress=self.round.progress()))
            case "reach" if self._reaching is None or self._reaching.done():
                self._reaching = asyncio.create_task(self._reach(command.reach, reply))

    async def _reach(self, reach: pb.Reach, reply: Callable[[pb.Reply], None]) -> None:
        try:
            (link,) = self._links.use([reach.address])
            if await link.answers():
                reply(pb.Reply(reached=reach))
        except Exception:
            log.exception("could not try the peer at %r", reach.address)  # the operator asks again

    async def _admit(self, identity: str, context: Context) -> None:
        if call := asyncio.current_task():
            self._calls.add(call)
            call.add_done_callback(self._calls.discard)
        if self._tls is not None and identity.encode() not in (context.peer_identities() or ()):
            await self._refuse(context, "identity", f"this call needs a certificate for {identity}")

    async def _refuse(self, context: Context, cause: str, detail: str) -> NoReturn:
        self.tally.refused[cause] += 1
        log.warning("refused %s: %s", context.peer(), detail)
        await context.abort(REFUSALS[cause], detail)


async def _write_all(replies: asyncio.Queue[pb.Reply], context: Context) -> None:
    try:
        while True:
            await context.write(await replies.get())
    except grpc.aio.BaseError as error:
        log.debug("the operator's session ended: %s", error)
