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

from evenload.agent_client.connection import Connection
from evenload.agent_client.http2 import Ended, Headers, Http2Error, Http2Stream
from evenload.wire import channels
from evenload.wire.tls import AGENT_IDENTITY

_PREFIX = struct.Struct(">BI")  # of each message: whether it is compressed, and its length
_STATUS_NAMES = {str(code.value[0]): code.name for code in grpc.StatusCode}
_LONGEST_DETAIL = 1000


class CallEndedError(Exception):
    """Its text is the cause, for the log."""


class Call:
    """`open`, then `write` and `read`; `close` in any case."""

    def __init__(self, address: str, method: str, context: ssl.SSLContext | None) -> None:
        self._address = address
        self._loop = asyncio.get_running_loop()
        self._connection = Connection(context, self._begin, self._take, self._end)
        self._http = Http2Stream(
            {
                ":method": "POST",
                ":scheme": "http" if context is None else "https",
                ":path": method,
                ":authority": AGENT_IDENTITY,
                "content-type": "application/grpc",
                "te": "trailers",
            }
        )
        self._begun = False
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
            self._http.write(_PREFIX.pack(0, len(message)) + message)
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
        self._begun = True
        self._timer = self._loop.call_later(channels.KEEPALIVE_SECONDS, self._keep_alive)
        self._send()

    def _send(self) -> None:
        if self._begun and self._cause is None and (data := self._http.outgoing()):
            self._connection.write(data)

    def _take(self, data: bytes) -> None:
        self._heard_at = self._loop.time()
        try:
            for said in self._http.receive(data):
                if isinstance(said, bytes):
                    self._unread += said
                    self._wake_reader()
                elif cause := _why_it_ends(said):
                    self._end(cause)
                    return
        except Http2Error as error:
            self._end(f"it does not speak HTTP/2: {error}")
        self._send()

    def _keep_alive(self, pinged_at: float | None = None) -> None:
        """A node that loses power closes nothing."""
        now = self._loop.time()
        if pinged_at is not None and self._heard_at < pinged_at:
            self._end("it does not answer")
        elif (wait := self._heard_at + channels.KEEPALIVE_SECONDS - now) > 0:
            self._timer = self._loop.call_later(wait, self._keep_alive)
        else:
            self._timer = self._loop.call_later(channels.PING_SECONDS, self._keep_alive, now)
            self._http.ping()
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


def _why_it_ends(said: Headers | Ended) -> str | None:
    if isinstance(said, Ended):
        detail = said.detail[:_LONGEST_DETAIL].decode(errors="replace")
        return "it ended the session" + (f" with HTTP/2 error {said.code}: {detail!r}" if said.code else "")
    headers = said.fields
    if not said.last and headers.get(":status") == "200":
        return None
    status = _STATUS_NAMES.get(headers.get("grpc-status", ""))
    if status is None:
        return f"it does not speak gRPC (HTTP {headers.get(':status', '200')[:3]})"
    if status == "OK":
        return "it ended the session"
    return f"{status}: {unquote(headers.get('grpc-message', ''))[:_LONGEST_DETAIL]}"
