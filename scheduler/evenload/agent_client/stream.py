"""The operator's stream to one agent. It reconnects for ever, and the agent is live from each Welcome on."""

import asyncio
import itertools
import logging
from collections.abc import AsyncIterator, Callable
from dataclasses import replace

import grpc

from evenload.agent_client.handshakes import EndTurn, Handshakes
from evenload.agent_client.interface import Contact
from evenload.tasks import keep_running
from evenload.v1 import agent_pb2 as pb
from evenload.wire import channels, codec
from evenload.wire.tls import TlsFiles

log = logging.getLogger(__name__)

_FIRST_RETRY_SECONDS = 0.1
_LAST_RETRY_SECONDS = 2.0
_WELCOME_SECONDS = 15.0
_PLAUSIBLE_HZ = (1e6, 1e11)

_session_numbers = itertools.count()


class AgentStream:
    def __init__(
        self,
        node: str,
        address: str,
        tls: TlsFiles | None,
        handshakes: Handshakes,
        on_reply: Callable[[str, pb.Reply], None],
        on_change: Callable[[str], None],
        delay: float = 0.0,
    ) -> None:
        self.contact: Contact | None = None
        self._node = node
        self._address = address
        self._tls = tls
        self._handshakes = handshakes
        self._on_reply = on_reply
        self._on_change = on_change
        self._commands: asyncio.Queue[pb.Command | None] = asyncio.Queue()
        self.task = asyncio.create_task(keep_running(f"the stream to {node}", lambda: self._keep_open(delay)))

    def send(self, command: pb.Command) -> None:
        self._commands.put_nowait(command)

    def renumber(self) -> None:
        """Count as a new session, since the agent may have had orders from someone else."""
        if self.contact is not None:
            self.contact = replace(self.contact, session=next(_session_numbers))

    async def _keep_open(self, delay: float) -> None:
        pause, last_cause = _FIRST_RETRY_SECONDS, ""
        await asyncio.sleep(delay)
        while True:
            end_turn = await self._handshakes.take_turn()
            try:
                async with channels.open_channel(self._address, self._tls) as channel:
                    await self._converse(channel, end_turn)
                cause = "it ended the session"
            except grpc.aio.AioRpcError as error:
                cause = f"{error.code().name}: {error.details()}"
            except TimeoutError:
                cause = "it does not answer"
            except codec.WireError as error:
                cause = str(error)
            except Exception as error:
                log.exception("the stream to the agent of %s failed", self._node)
                cause = repr(error)
            finally:
                end_turn()
            if self.contact is not None:
                self.contact, pause, last_cause = None, _FIRST_RETRY_SECONDS, ""
                self._on_change(self._node)
            if cause != last_cause:
                log.warning("the agent of %s at %s is away: %s", self._node, self._address, cause)
            await asyncio.sleep(pause)
            pause, last_cause = min(2 * pause, _LAST_RETRY_SECONDS), cause

    async def _converse(self, channel: grpc.aio.Channel, end_turn: EndTurn) -> None:
        commands = self._commands = asyncio.Queue()

        async def outgoing() -> AsyncIterator[pb.Command]:
            yield pb.Command(hello=pb.Hello(version=codec.VERSION))
            while (command := await commands.get()) is not None:
                yield command

        call = channel.stream_stream(channels.CONTROL, pb.Command.SerializeToString, pb.Reply.FromString)(outgoing())
        try:
            async with asyncio.timeout(_WELCOME_SECONDS):
                first = await call.read()
            end_turn()
            if not isinstance(first, pb.Reply):
                return
            self.contact = self._contact(first.welcome)
            self._on_change(self._node)
            while isinstance(reply := await call.read(), pb.Reply):
                self._on_reply(self._node, reply)
        finally:
            commands.put_nowait(None)
            call.cancel()

    def _contact(self, welcome: pb.Welcome) -> Contact:
        codec.check_version(welcome.version)
        if welcome.node != self._node:
            raise codec.WireError(f"node: the agent at this address belongs to {welcome.node[:253]!r}")
        hz = welcome.hz if welcome.HasField("hz") else None
        if hz is not None and not _PLAUSIBLE_HZ[0] <= hz <= _PLAUSIBLE_HZ[1]:
            raise codec.WireError(f"hz: no processor runs at {hz}")
        return Contact(self._address, hz, next(_session_numbers), welcome.compact)
