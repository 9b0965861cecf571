"""Stand-ins for the parts of kopf that one event handler does not need. They lean on its internals."""

from collections.abc import AsyncIterator
from typing import Any

import aiohttp
import kopf
from kopf._core.reactor.inventory import ResourceMemories

from evenload_operator.client.api import whole_lines
from evenload_operator.watching.kopf_settings import PODS, kopf_settings

__all__ = ["PODS", "NoMemories", "drop_deletions", "lean_settings"]

_LEFT_TO_THE_INVENTORY = b'{"type":"DELETED"', b'{"type":"MODIFIED"'


class _NoDiffBase(kopf.DiffBaseStorage):
    """Saves the deep copy of each pod that kopf makes for a diff that no event handler gets."""

    def build(self, **_: Any) -> Any:
        return None

    def fetch(self, **_: Any) -> None:
        return None

    def store(self, **_: Any) -> None:
        return None


class NoMemories(ResourceMemories):
    """kopf would keep a record of each pod until it saw the pod's deletion."""

    async def recall(self, raw_body: Any, **details: Any) -> Any:
        details["ephemeral"] = True
        return await super().recall(raw_body, **details)


class _StreamOfArrivals:
    def __init__(self, stream: aiohttp.StreamReader) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    async def iter_chunked(self, _: int) -> AsyncIterator[bytes]:
        async for lines in whole_lines(self._stream):
            kept = (line for line in lines if not line.startswith(_LEFT_TO_THE_INVENTORY))
            yield b"".join(line + b"\n" for line in kept)


async def drop_deletions(request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType) -> aiohttp.ClientResponse:
    """An aiohttp middleware. Each pod that we bind leaves kopf's watch as a deletion, and each condition that we write
    comes back as an edit. Either costs kopf as much as the pod's arrival did, and the inventory tells of both."""
    response = await send(request)
    if "watch" in request.url.query:
        response.content = _StreamOfArrivals(response.content)  # type: ignore[assignment]
    return response


def lean_settings(scheduler_name: str, watch_seconds: float) -> kopf.OperatorSettings:
    settings = kopf_settings(scheduler_name, watch_seconds)
    settings.persistence.diffbase_storage = _NoDiffBase()
    return settings
