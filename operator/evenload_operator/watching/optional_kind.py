"""A list-and-watch of a kind that the server may not have, or may come to have or lose. Internal."""

import asyncio
import logging

from evenload_operator.client.api import Api, ApiError
from evenload_operator.client.list_watch import ListWatch, Store

log = logging.getLogger(__name__)

LOOK_SECONDS = 10.0
_ABSENT = {404: "the server does not have it", 403: "the operator may not list it"}


class OptionalKind:
    def __init__(self, api: Api, probing_api: Api, path: str, store: Store, watch_seconds: float) -> None:
        """A refusal is an answer to `probing_api`, which should not count it as an error."""
        self._api = api
        self._probing_api = probing_api
        self._path = path
        self._store = store
        self._watch_seconds = watch_seconds
        self._absence: str | None = None
        self.listed = asyncio.Event()  # or found to be absent

    async def run(self) -> None:
        while True:
            if await self._is_served():
                await self._watch_while_served()
            self.listed.set()  # a server that fails for this kind alone must not stop all scheduling
            await asyncio.sleep(min(LOOK_SECONDS, self._watch_seconds))

    async def _watch_while_served(self) -> None:
        watch = ListWatch(self._api, self._path, self._store, self._watch_seconds)

        async def pass_on_listed() -> None:
            await watch.listed.wait()
            self.listed.set()

        async with asyncio.TaskGroup() as group:
            tasks = group.create_task(watch.run()), group.create_task(pass_on_listed())
            while True:
                await asyncio.sleep(min(LOOK_SECONDS, self._watch_seconds))
                self.listed.set()
                if await self._is_served() is False and self._absence == _ABSENT[404]:
                    break
            for task in tasks:
                task.cancel()
        for key in list(self._store.known()):
            self._store.drop(key)

    async def _is_served(self) -> bool | None:
        """None if the server does not say."""
        try:
            await self._probing_api.get(self._path, {"limit": "1"}, LOOK_SECONDS)
        except ApiError as error:
            if error.code not in _ABSENT:
                return None
            absence: str | None = _ABSENT[error.code]
        else:
            absence = None
        if absence != self._absence:
            self._absence = absence
            log.info("%s", f"doing without {self._path}: {absence}" if absence else f"{self._path} is served")
        return absence is None
