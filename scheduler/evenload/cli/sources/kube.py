"""A live cluster: paged lists of raw JSON, and failures that say what to do."""

import asyncio
import functools
import json
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from typing import Any

import aiohttp

from evenload.cli.errors import CommandError
from evenload.connection import Connection, CredentialsError, UnreachableError
from evenload.connection.entries import CHOOSE

PAGE_SIZE = 500
_HEADERS = {"User-Agent": "evenload", "Accept": "application/json", "Accept-Encoding": "gzip"}
_TRIES_WHEN_BUSY = 10
_TRIES_WHEN_CUT_OFF = 3
_MAX_PAUSE_SECONDS = 10


class DeniedError(CommandError):
    """The server knows the user, who may not do this."""


class NotFoundError(CommandError):
    pass


class ConflictError(CommandError):
    """The object has changed since it was read."""


@functools.cache
def _loop() -> asyncio.AbstractEventLoop:
    """In a thread of its own, so that callers may have a loop or not, and Ctrl-C never waits for a request."""
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="requests", daemon=True).start()
    return loop


class Kube:
    def __init__(self, kubeconfig: str | None, context: str | None, timeout: float) -> None:
        try:
            self._connection = Connection(kubeconfig, context)
        except CredentialsError as error:
            raise CommandError(str(error), *error.advice) from None
        self.namespace = self._connection.namespace  # the context's
        self.server = self._connection.server
        self._timeout = aiohttp.ClientTimeout(connect=timeout or None, sock_read=timeout or None)
        self._seconds_behind = 0.0

    def now(self) -> float:
        """By the server's clock as of its last reply. A Lease lasts less than a laptop's clock may be wrong by."""
        return time.time() + self._seconds_behind

    def items(self, path: str, **query: str) -> Iterator[dict[str, Any]]:
        """The objects of a collection, with their kind. A page is dropped before the next one is fetched."""
        query["limit"] = str(PAGE_SIZE)
        while True:
            page = self._request(path, query)
            kind = page["kind"].removesuffix("List")
            for item in page["items"] or ():
                yield item | {"kind": kind, "apiVersion": page["apiVersion"]}
            query["continue"] = page["metadata"].get("continue")
            if not query["continue"]:
                return

    def get(self, path: str) -> dict[str, Any]:
        return self._request(path, {})

    def patch(self, path: str, patch: Mapping[str, Any]) -> None:
        """A merge patch. It may be sent twice, so it should name the resourceVersion that it is for."""
        self._request(path, {}, json.dumps(patch))

    def _request(self, path: str, query: Mapping[str, str], patch: str | None = None) -> dict[str, Any]:
        try:
            status, body = asyncio.run_coroutine_threadsafe(self._fetch(path, query, patch), _loop()).result()
        except (aiohttp.ClientError, OSError) as error:
            raise CommandError(f"cannot reach {self._connection.route}: {str(error) or 'timed out'}", CHOOSE) from None
        try:
            content = json.loads(body)
        except ValueError:
            content = None
        if status == HTTPStatus.UNAUTHORIZED:
            advice = "Log in again, or choose another user with --context."
            raise CommandError(f"{self.server} does not accept your credentials", advice)
        if not isinstance(content, dict) or "kind" not in content:
            raise CommandError(f"{self._connection.route} gave no Kubernetes reply to {path} (HTTP {status})", CHOOSE)
        if status == HTTPStatus.FORBIDDEN:
            raise DeniedError(f"access denied: {content.get('message')}")
        if status != HTTPStatus.OK:
            kind = {404: NotFoundError, 409: ConflictError}.get(status, CommandError)
            raise kind(f"{self.server} answered {status} to {path}: {content.get('message')}")
        return content

    async def _fetch(self, path: str, query: Mapping[str, str], patch: str | None) -> tuple[int, bytes]:
        tries, url = 0, self.server + path
        method, headers = ("GET", {}) if patch is None else ("PATCH", {"Content-Type": "application/merge-patch+json"})
        async with self._connection.session(_HEADERS) as session:
            while True:
                tries += 1
                try:
                    async with session.request(
                        method, url, params=query, data=patch, headers=headers, timeout=self._timeout
                    ) as reply:
                        body = await reply.read()
                except (aiohttp.ClientConnectionError, aiohttp.ClientPayloadError) as error:
                    if tries >= _TRIES_WHEN_CUT_OFF or isinstance(error, UnreachableError | TimeoutError):
                        raise
                    continue
                with suppress(ValueError):
                    self._seconds_behind = (
                        parsedate_to_datetime(reply.headers.get("Date", "")).timestamp() - time.time()
                    )
                pause = reply.headers.get("Retry-After", "")
                busy = reply.status == HTTPStatus.TOO_MANY_REQUESTS or (reply.status >= 500 and pause)
                if not busy or tries >= _TRIES_WHEN_BUSY:
                    return reply.status, body
                await asyncio.sleep(min(int(pause), _MAX_PAUSE_SECONDS) if pause.isdecimal() else 0.1 * tries)
