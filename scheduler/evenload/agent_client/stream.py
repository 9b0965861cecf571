"""The operator's stream to one agent. It reconnects for ever, and the agent is live from each Welcome on."""

import asyncio
import itertools
import logging
from collections.abc import Callable
from dataclasses import replace
from typing import NoReturn

from google.protobuf.message import DecodeError

from evenload.agent_client.call import Call, CallEndedError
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
        self._call: Call | None = None
        self.task = asyncio.create_task(keep_running(f"the stream to {node}", lambda: self._keep_open(delay)))

    def send(self, command: pb.Command) -> None:
        if self._call is not None:
            self._call.write(command.SerializeToString())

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
                await self._converse(end_turn)
            except TimeoutError:
                cause = "it does not answer"
            except (CallEndedError, DecodeError, codec.WireError) as error:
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

    async def _converse(self, end_turn: EndTurn) -> NoReturn:
        call = self._call = Call(self._address, channels.CONTROL, self._tls.client_context() if self._tls else None)
        try:
            self.send(pb.Command(hello=pb.Hello(version=codec.VERSION)))
            async with asyncio.timeout(_WELCOME_SECONDS):
                await call.open()
                self.contact = self._contact(pb.Reply.FromString(await call.read()).welcome)
            end_turn()
            self._on_change(self._node)
            while True:
                self._on_reply(self._node, pb.Reply.FromString(await call.read()))
        finally:
            self._call = None
            call.close()

    def _contact(self, welcome: pb.Welcome) -> Contact:
        codec.check_version(welcome.version)
        if welcome.node != self._node:
            raise codec.WireError(f"node: the agent at this address belongs to {welcome.node[:253]!r}")
        hz = welcome.hz if welcome.HasField("hz") else None
        if hz is not None and not _PLAUSIBLE_HZ[0] <= hz <= _PLAUSIBLE_HZ[1]:
            raise codec.WireError(f"hz: no processor runs at {hz}")
        return Contact(self._address, hz, next(_session_numbers), welcome.compact)
