"""/metrics, /healthz and /readyz. They are served by the event loop that schedules, so a stuck loop fails its probe."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

from aiohttp import web
from prometheus_client import CollectorRegistry, generate_latest


class ListenError(Exception):
    pass


@contextlib.asynccontextmanager
async def serving(
    host: str | None, port: int, registry: CollectorRegistry, ready: asyncio.Event
) -> AsyncIterator[None]:
    """Port 0 serves nothing."""

    async def metrics(_: web.Request) -> web.Response:
        headers = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        return web.Response(body=generate_latest(registry), headers=headers)

    async def health(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readiness(_: web.Request) -> web.Response:
        if ready.is_set():
            return web.Response(text="ok\n")
        return web.Response(status=503, text="still listing the cluster\n")

    app = web.Application()
    app.add_routes([web.get("/metrics", metrics), web.get("/healthz", health), web.get("/readyz", readiness)])
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        if port:
            try:
                await web.TCPSite(runner, host, port).start()
            except OSError as error:
                raise ListenError(f"cannot listen on --metrics-port {port}: {error}") from error
        yield
    finally:
        await runner.cleanup()
