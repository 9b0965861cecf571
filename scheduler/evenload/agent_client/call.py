"""One gRPC call that streams both ways, on an HTTP/2 connection of its own. Internal.

It stands in for a grpcio channel, which takes about three times the memory: each has a TLS context, a resolver, a
balancer and fixed buffers of its own. It sends no metadata, takes no compression and never retries.
"""

import asyncio
import os
import ssl
import struct
from urllib.parse import unquote

import grpc
from h2 import events
from h2.config import H2Configuration
from h2.connection import H2Connection
from h2.exceptions import H2Error

from evenload.agent_client.connection import Connection
from evenload.wire import channels
from evenload.wire.tls import AGENT_IDENTITY

_STREAM = 1
_PREFIX = struct.Struct(">BI")  # of each message: whether it is compressed, and its length
_CONFIGURATION = H2Configuration(client_side=True)
_STATUS_NAMES = {str(code.value[0]): code.name for code in grpc.StatusCode}
_LONGEST_DETAIL = 1000


class CallEndedError(Exception):
    """Its text is the cause, for the log."""


class Call:
    """`open`, then `write` and `read`; `close` in any case."""

    def __init__(self, address: str, method: str, context: ssl.SSLContext | None) -> None:
        self._address = address
        self._method = method
        self._secure = context is not None
        self._loop = asyncio.get_running_loop()
        self._connection = Connection(context, self._begin, self._take, self._end)
        self._http = H2Connection(_CONFIGURATION)
        self._begun = False
        self._unsent = bytearray()  # held up by the handshake, or by flow control
        self._unread = bytearray()
        self._cause: str | None = None  # of the end
        self._reader: asyncio.Future[None] | None = None
        self._heard_at = self._loop.time()
        self._timer: asyncio.TimerHandle | None = None

    async def open(self) -> None:
        """Raises `CallEndedError`, or `TimeoutError`."""
        host, _, port = self._address.rpartition(":")
        try:
            async with asyncio.timeout(channels.CONNECT_SECONDS):
                await self._loop.create_connection(lambda: self._connection, host.strip("[]"), int(port))
        except TimeoutError:
            raise
        except OSError as error:
            plain = isinstance(error, ConnectionError) and error.errno
            raise CallEndedError(f"cannot connect: {os.strerror(plain) if plain else error}") from None

    def write(self, message: bytes) -> None:
        """It never waits or fails: `read` tells of the end."""
        if self._cause is None:
            self._unsent += _PREFIX.pack(0, len(message)) + message
            self._send()

    async def read(self) -> bytes:
        """The next message. Raises `CallEndedError` once all that came before the end have been read."""
        while (message := self._whole_message()) is None:
            if self._cause is not None:
                raise CallEndedError(self._cause)
            self._reader = self._loop.create_future()
            await self._reader
        return message

    def close(self) -> None:
        self._end("the call was closed")
        vars(self._http).clear()  # it refers to itself, and the operator's collector leaves old objects alone

    def _whole_message(self) -> bytes | None:
        if len(self._unread) < _PREFIX.size:
            return None
        compressed, length = _PREFIX.unpack_from(self._unread)
        if compressed:
            raise CallEndedError("it sent a compressed message")
        if length > channels.MAX_MESSAGE_BYTES:
            raise CallEndedError(f"it sent a message of {length} bytes, and the limit is {channels.MAX_MESSAGE_BYTES}")
        if len(self._unread) < (end := _PREFIX.size + length):
            return None
        message = bytes(self._unread[_PREFIX.size : end])
        del self._unread[:end]
        return message

    def _begin(self) -> None:
        if self._cause is not None:
            return
        headers = {
            ":method": "POST",
            ":scheme": "https" if self._secure else "http",
            ":path": self._method,
            ":authority": AGENT_IDENTITY,
            "content-type": "application/grpc",
            "te": "trailers",
        }
        self._http.initiate_connection()
        self._http.send_headers(_STREAM, list(headers.items()))
        self._begun = True
        self._timer = self._loop.call_later(channels.KEEPALIVE_SECONDS, self._keep_alive)
        self._send()

    def _send(self) -> None:
        if not self._begun or self._cause is not None:
            return
        http = self._http
        while self._unsent and (room := min(http.local_flow_control_window(_STREAM), http.max_outbound_frame_size)) > 0:
            http.send_data(_STREAM, bytes(self._unsent[:room]))
            del self._unsent[:room]
        if data := http.data_to_send():
            self._connection.write(data)

    def _take(self, data: bytes) -> None:
        self._heard_at = self._loop.time()
        try:
            for event in self._http.receive_data(data):
                self._follow(event)
            self._send()
        except H2Error as error:
            after_goaway = "ConnectionState.CLOSED" in str(error)  # h2 refuses the frames that may follow one
            self._end("it ended the session" if after_goaway else f"it does not speak HTTP/2: {error}")

    def _follow(self, event: events.Event) -> None:
        if isinstance(event, events.DataReceived):
            self._unread += event.data
            self._http.acknowledge_received_data(event.flow_controlled_length, _STREAM)
            self._wake_reader()
        elif isinstance(event, events.ResponseReceived | events.TrailersReceived):
            headers = {key.decode(errors="replace"): value.decode(errors="replace") for key, value in event.headers}
            if event.stream_ended or headers.get(":status") != "200":
                self._end(_outcome(headers))
        elif isinstance(event, events.StreamEnded | events.StreamReset | events.ConnectionTerminated):
            self._end("it ended the session")

    def _keep_alive(self, pinged_at: float | None = None) -> None:
        """A node that loses power closes nothing."""
        now = self._loop.time()
        if pinged_at is not None and self._heard_at < pinged_at:
            self._end("it does not answer")
        elif (wait := self._heard_at + channels.KEEPALIVE_SECONDS - now) > 0:
            self._timer = self._loop.call_later(wait, self._keep_alive)
        else:
            self._timer = self._loop.call_later(channels.PING_SECONDS, self._keep_alive, now)
            self._http.ping(bytes(8))
            self._send()

    def _end(self, cause: str) -> None:
        self._cause = self._cause or cause
        if self._timer is not None:
            self._timer.cancel()
        self._connection.close()
        self._wake_reader()

    def _wake_reader(self) -> None:
        if self._reader is not None and not self._reader.done():
            self._reader.set_result(None)


def _outcome(headers: dict[str, str]) -> str:
    status = _STATUS_NAMES.get(headers.get("grpc-status", ""))
    if status is None:
        return f"it does not speak gRPC (HTTP {headers.get(':status', '200')[:3]})"
    if status == "OK":
        return "it ended the session"
    return f"{status}: {unquote(headers.get('grpc-message', ''))[:_LONGEST_DETAIL]}"
