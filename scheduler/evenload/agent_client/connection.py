"""A TCP connection, with or without TLS, that holds no buffers while it is idle. Internal.

The event loop's own TLS keeps 256 KiB for each connection, and the operator has a connection for each node.
"""

import asyncio
import contextlib
import ssl
from collections.abc import Callable
from typing import cast

from evenload.wire.tls import AGENT_IDENTITY

_RECORD_BYTES = 16 * 1024  # the most that one TLS record holds
_MOST_UNSENT_BYTES = 4 << 20


class Connection(asyncio.Protocol):
    """It calls `opened` once it can carry data, `received` with the data, and `failed` with the cause of its end."""

    def __init__(
        self,
        context: ssl.SSLContext | None,
        opened: Callable[[], None],
        received: Callable[[bytes], None],
        failed: Callable[[str], None],
    ) -> None:
        self._opened, self._received, self._failed = opened, received, failed
        self._transport: asyncio.Transport | None = None
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._tls: ssl.SSLObject | None = None
        if context is not None:
            self._tls = context.wrap_bio(self._incoming, self._outgoing, server_hostname=AGENT_IDENTITY)
        self._shaking_hands = context is not None

    def write(self, data: bytes) -> None:
        """Only after `opened`. What is written after the end is dropped."""
        if self._transport is None or self._transport.is_closing():
            return
        if self._tls is None:
            self._transport.write(data)
            return
        for start in range(0, len(data), _RECORD_BYTES):  # a MemoryBIO keeps the largest size that it has had
            self._tls.write(data[start : start + _RECORD_BYTES])
            self._flush()

    def close(self) -> None:
        """No call comes after this."""
        if self._transport is not None:
            self._transport.abort()
        self._transport = self._tls = None
        self._opened = self._received = self._failed = _ignore  # no cycle is left for the collector to find

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._transport.set_write_buffer_limits(_MOST_UNSENT_BYTES)
        if self._tls is None:
            self._opened()
        else:
            self.data_received(b"")  # begins the handshake

    def data_received(self, data: bytes) -> None:
        if self._transport is None:
            return
        if self._tls is None:
            self._received(data)
            return
        try:
            for start in range(0, len(data) or 1, _RECORD_BYTES):
                self._incoming.write(data[start : start + _RECORD_BYTES])
                with contextlib.suppress(ssl.SSLWantReadError):
                    self._decrypt()
            self._flush()
        except ssl.SSLCertVerificationError as error:
            self._fail(f"its certificate is not trusted: {error.verify_message}")
        except ssl.SSLError as error:
            self._fail(f"TLS failed: {error.reason or error}")

    def pause_writing(self) -> None:
        self._fail("it does not read what it is sent")

    def connection_lost(self, error: Exception | None) -> None:
        when = " in the TLS handshake" if self._shaking_hands else ""
        self._fail(f"it closed the connection{when}" + (f": {error}" if error else ""))

    def _decrypt(self) -> None:
        if self._tls is not None and self._shaking_hands:
            self._tls.do_handshake()
            self._shaking_hands = False
            self._opened()
        while self._tls is not None and self._incoming.pending:
            if data := self._tls.read(_RECORD_BYTES):
                self._received(data)
            else:
                self.connection_lost(None)

    def _flush(self) -> None:
        if self._transport is not None and self._outgoing.pending:
            self._transport.write(self._outgoing.read())

    def _fail(self, cause: str) -> None:
        failed = self._failed
        self.close()
        failed(cause)


def _ignore(*_: object) -> None: ...
