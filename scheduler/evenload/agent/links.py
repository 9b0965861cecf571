"""Long-lived streams to the neighbours.

A link may lose, repeat or delay messages, which the protocol allows. After each reconnection it sends the latest
again, which is all that the protocol needs.
"""

import asyncio
import contextlib
import logging
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Protocol

import grpc

from evenload.tasks import keep_running
from evenload.wire import channels
from evenload.wire.tls import TlsFiles

log = logging.getLogger(__name__)

_MAX_LINKS = 64
_IDLE_SECONDS = 120.0
_FIRST_RETRY_SECONDS = 0.05
_LAST_RETRY_SECONDS = 5.0


class Outlet(Protocol):
    def send(self, message: bytes) -> None: ...

    async def answers(self) -> bool: ...


class Neighbours(Protocol):
    def use(self, addresses: Iterable[str]) -> Sequence[Outlet]: ...

    async def close(self) -> None: ...


class Link:
    def __init__(self, address: str, tls: TlsFiles | None) -> None:
        self.last_used = 0.0
        self._address = address
        self._tls = tls
        self._queue: deque[bytes] = deque(maxlen=32)
        self._latest: bytes | None = None
        self._wake = asyncio.Event()
        self._channel = channels.open_channel(address, tls)
        self._spent = False  # a channel serves one stream
        self.task = asyncio.create_task(keep_running(f"the link to {address}", self._keep_open))

    def send(self, message: bytes) -> None:
        self._latest = message
        self._queue.append(message)
        self._wake.set()

    async def answers(self) -> bool:
        """Whether the peer answers, over the very connection that carries the messages."""
        self._wake.set()
        check: grpc.aio.UnaryUnaryMultiCallable[bytes, bytes] = self._channel.unary_unary(channels.HEALTH)
        try:
            await check(b"", timeout=1)
        except (grpc.RpcError, grpc.aio.UsageError):
            return False
        return True

    async def _keep_open(self) -> None:
        pause = _FIRST_RETRY_SECONDS
        while True:
            if self._spent:
                if self._latest is not None and not self._queue:
                    self._queue.append(self._latest)
                self._channel = channels.open_channel(self._address, self._tls)
            self._spent = True
            async with self._channel:
                await self._stream()
            self._queue.clear()
            self._wake.clear()
            await asyncio.sleep(_FIRST_RETRY_SECONDS)
            # A peer that is gone is tried ever less often, but at once when there is news for it.
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(pause):
                    await self._wake.wait()
            pause = _FIRST_RETRY_SECONDS if self._wake.is_set() else min(2 * pause, _LAST_RETRY_SECONDS)

    async def _stream(self) -> None:
        call: grpc.aio.StreamUnaryCall[bytes, bytes] = self._channel.stream_unary(channels.GOSSIP)()
        call.add_done_callback(lambda _: self._wake.set())
        try:
            while not call.done():
                if self._queue:
                    await call.write(self._queue.popleft())
                else:
                    self._wake.clear()
                    await self._wake.wait()
        except (grpc.RpcError, asyncio.InvalidStateError) as error:
            log.debug("the link to %s broke: %s", self._address, error)
        finally:
            call.cancel()


class LinkPool:
    """Keeps the links of recent rounds open, since the next round most likely has the same neighbours."""

    def __init__(self, tls: TlsFiles | None) -> None:
        self._tls = tls
        self._links: dict[str, Link] = {}  # least recently used first

    def use(self, addresses: Iterable[str]) -> list[Link]:
        now = asyncio.get_running_loop().time()
        used = []
        for address in addresses:
            link = self._links.pop(address) if address in self._links else Link(address, self._tls)
            self._links[address] = link
            link.last_used = now
            used.append(link)
        for address, link in list(self._links.items()):
            if len(self._links) <= _MAX_LINKS and now - link.last_used < _IDLE_SECONDS:
                break
            self._links.pop(address).task.cancel()
        return used

    async def close(self) -> None:
        tasks = [link.task for link in self._links.values()]
        self._links.clear()
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
