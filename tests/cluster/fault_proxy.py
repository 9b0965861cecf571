"""A loopback proxy in front of the test API server, which passes everything on until it is told to misbehave.

    with FaultProxy(plane) as proxy:
        proxy.inject(Fault("POST", "/binding", status=429, retry_after=1, times=3))

It serves with the API server's own certificate and passes tokens on; client certificates do not get through.
"""

import asyncio
import contextlib
import json
import re
import ssl
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import aiohttp
from aiohttp import web

from tests.cluster.control_plane import ControlPlane
from tests.cluster.processes import free_port

_HEADERS = ("Authorization", "Content-Type", "Accept", "Retry-After")


@dataclass(eq=False)
class Fault:
    """What happens to the next `times` requests that match."""

    method: str  # a pattern; a watch has the method WATCH
    path: str  # a pattern, searched for in the path and the decoded query
    times: float = 1
    token: str = ""  # only requests that carry this one
    status: int | None = None  # answer with this, and do not pass the request on
    retry_after: int | None = None
    lose_request: bool = False
    lose_reply: bool = False
    until: threading.Event | None = None  # first keep the request until this is set
    hits: int = field(default=0, init=False)


class Seen(NamedTuple):
    time: float  # monotonic, on arrival
    method: str
    path: str

    def matches(self, method: str, path: str) -> bool:
        return bool(re.fullmatch(method, self.method) and re.search(path, self.path))


class _Watch(NamedTuple):
    path: str
    reply: web.StreamResponse
    relay: asyncio.Task[None]
    ended: asyncio.Event


def _status(code: int) -> dict[str, object]:
    return {"kind": "Status", "apiVersion": "v1", "status": "Failure", "message": "injected fault", "code": code}


class FaultProxy:
    def __init__(self, plane: ControlPlane) -> None:
        self._plane = plane
        self._port = free_port()
        self._faults: list[Fault] = []
        self._watches: list[_Watch] = []
        self.url = f"https://127.0.0.1:{self._port}"
        self.requests: list[Seen] = []

    def __enter__(self) -> Self:
        listening = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve(listening)), daemon=True)
        self._thread.start()
        if not listening.wait(30):
            raise RuntimeError("the fault proxy did not start")
        return self

    def __exit__(self, *_: object) -> None:
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join()

    def inject(self, fault: Fault) -> Fault:
        self._faults = [*(other for other in self._faults if other.hits < other.times), fault]
        return fault

    def heal(self) -> None:
        faults, self._faults = self._faults, []
        for fault in faults:
            if fault.until:
                fault.until.set()

    def seen(self, method: str, path: str) -> list[Seen]:
        return [seen for seen in self.requests if seen.matches(method, path)]

    def hang_watches(self, path: str = "") -> int:
        """Open watches stay open and say nothing more. Returns how many there were, as does `end_watches`."""
        return self._each_watch(path, lambda watch: watch.relay.cancel())

    def end_watches(self, path: str = "", error: int | None = None) -> int:
        """End open watches, cleanly as for a reader that fell behind, or with an ERROR event."""

        async def end(watch: _Watch) -> None:
            if error:
                with contextlib.suppress(ConnectionError):
                    await watch.reply.write(json.dumps({"type": "ERROR", "object": _status(error)}).encode() + b"\n")
            watch.ended.set()

        return self._each_watch(path, lambda watch: (watch.relay.cancel(), asyncio.create_task(end(watch))))

    def _each_watch(self, path: str, act: Callable[[_Watch], object]) -> int:
        async def each() -> int:
            return len([act(watch) for watch in self._watches if re.search(path, watch.path)])

        return asyncio.run_coroutine_threadsafe(each(), self._loop).result()

    async def _serve(self, listening: threading.Event) -> None:
        self._loop, self._closing = asyncio.get_running_loop(), asyncio.Event()
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        tls.load_cert_chain(self._plane.certificate, self._plane.certificate.with_suffix(".key"))
        connector = aiohttp.TCPConnector(ssl=ssl.create_default_context(cafile=self._plane.certificate), limit=0)
        runner = web.ServerRunner(web.Server(self._handle, handler_cancellation=True), shutdown_timeout=0.1)
        async with aiohttp.ClientSession(connector=connector, timeout=aiohttp.ClientTimeout()) as self._session:
            await runner.setup()
            await web.TCPSite(runner, "127.0.0.1", self._port, ssl_context=tls).start()
            listening.set()
            await self._closing.wait()
            await runner.cleanup()

    def _fault_for(self, seen: Seen, authorization: str) -> Fault:
        for fault in self._faults:
            if fault.hits < fault.times and seen.matches(fault.method, fault.path) and fault.token in authorization:
                fault.hits += 1
                return fault
        return Fault("", "")

    async def _handle(self, request: web.BaseRequest) -> web.StreamResponse:
        body = await request.content.read()
        method = "WATCH" if request.query.get("watch") == "true" else request.method
        path = f"{request.path}?{'&'.join(f'{key}={value}' for key, value in request.query.items())}"
        self.requests.append(seen := Seen(time.monotonic(), method, path))
        fault = self._fault_for(seen, request.headers.get("Authorization", ""))
        while fault.until and not fault.until.is_set():
            await asyncio.sleep(0.02)
        if fault.status:
            headers = {"Retry-After": str(fault.retry_after)} if fault.retry_after else {}
            return web.json_response(_status(fault.status), status=fault.status, headers=headers)
        if not fault.lose_request:
            with contextlib.suppress(aiohttp.ClientError):
                reply = await self._forward(request, body, seen)
                if not fault.lose_reply:
                    return reply
        if request.transport:
            request.transport.abort()
        return web.Response()

    async def _forward(self, request: web.BaseRequest, body: bytes, seen: Seen) -> web.StreamResponse:
        headers = {name: request.headers[name] for name in _HEADERS if name in request.headers}
        url = self._plane.url + request.path
        async with self._session.request(
            request.method, url, params=request.query, data=body or None, headers=headers
        ) as upstream:
            headers = {name: upstream.headers[name] for name in _HEADERS if name in upstream.headers}
            if seen.method != "WATCH" or upstream.status != 200:
                return web.Response(status=upstream.status, body=await upstream.read(), headers=headers)
            reply = web.StreamResponse(headers=headers)
            await reply.prepare(request)
            ended = asyncio.Event()
            watch = _Watch(seen.path, reply, asyncio.create_task(_relay(upstream, reply, ended)), ended)
            self._watches.append(watch)
            try:
                await ended.wait()
            finally:
                watch.relay.cancel()
                self._watches.remove(watch)
            return reply


async def _relay(upstream: aiohttp.ClientResponse, reply: web.StreamResponse, ended: asyncio.Event) -> None:
    """Whole lines only, so that an ERROR event can follow at any time."""
    rest = b""
    with contextlib.suppress(aiohttp.ClientError, ConnectionError):
        async for chunk in upstream.content.iter_any():
            lines, newline, rest = (rest + chunk).rpartition(b"\n")
            if newline:
                await reply.write(lines + newline)
    ended.set()
