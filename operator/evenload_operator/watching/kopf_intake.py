"""kopf takes in our unbound pods.

It is kept to one event handler, writes nothing, and is started again whenever it gives up. It tells of no pod that
leaves, so `PodHandoff` checks what it delivers against the inventory.
"""

import asyncio
import logging
from collections.abc import Callable
from typing import Any

import aiohttp
import kopf

from evenload_operator.client.api import Json, new_session
from evenload_operator.client.credentials import Credentials
from evenload_operator.client.list_watch import silence_limit
from evenload_operator.watching.kopf_settings import PODS, kopf_settings

log = logging.getLogger(__name__)

RESTART_PAUSE_SECONDS = 1.0


class Intake:
    def __init__(
        self,
        credentials: Credentials,
        scheduler_name: str,
        watch_seconds: float,
        offer: Callable[[Json], None],
        missing: Callable[[], bool],
    ) -> None:
        """`missing` says whether the inventory knows of a waiting pod that has not been offered."""
        self._credentials = credentials
        self._offer = offer
        self._missing = missing
        self._offers = 0
        self._patience = 2 * silence_limit(watch_seconds)
        self._session: aiohttp.ClientSession | None = None
        self._scheduler_name = scheduler_name
        self._watch_seconds = watch_seconds
        self._registry = kopf.OperatorRegistry()
        kopf.on.login(registry=self._registry)(self._log_in)
        kopf.on.event(*PODS, registry=self._registry)(self._take_pod)
        logging.getLogger("kopf").setLevel(logging.WARNING)  # it logs a line for each event

    async def _log_in(self, **_: Any) -> kopf.AiohttpSession:
        """A new session each time, since kopf dies when it is given the same credentials twice."""
        if self._session:
            await self._session.close()
            await asyncio.sleep(RESTART_PAUSE_SECONDS)
        self._session = new_session(self._credentials)
        return kopf.AiohttpSession(server=self._credentials.server, aiohttp_session=self._session)

    async def _take_pod(self, event: Any, **_: Any) -> None:
        self._offers += 1
        if event["type"] != "DELETED":
            self._offer(event["object"])

    async def _notice_silence(self) -> None:
        """kopf can lose its watch and run on as if all were well."""
        while True:
            offers, missing = self._offers, self._missing()
            await asyncio.sleep(self._patience)
            if missing and self._offers == offers and self._missing():
                raise TimeoutError(f"pods wait, but none was delivered in {self._patience:g} s")

    async def run(self, take_back_signals: Callable[[], None]) -> None:
        while True:
            # Not kopf.operator(): when it ends, it cancels every task that was made after it started, ours too.
            tasks = await kopf.spawn_tasks(
                registry=self._registry,
                clusterwide=True,
                standalone=True,
                identity=_IDENTITY,
                settings=kopf_settings(self._scheduler_name, self._watch_seconds),
            )
            take_back_signals()
            tasks = [*tasks, asyncio.create_task(self._notice_silence())]
            try:
                await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            finally:
                # kopf can miss a cancellation and then waits for ever. It gives up at the second.
                while running := [task for task in tasks if not task.done()]:
                    for task in running:
                        task.cancel()
                    await asyncio.wait(running, timeout=RESTART_PAUSE_SECONDS)
                outcomes = await asyncio.gather(*tasks, return_exceptions=True)
                if self._session:
                    await self._session.close()
                    self._session = None
            if causes := [outcome for outcome in outcomes if isinstance(outcome, Exception)]:
                log.warning("starting the watch of pending pods again, after: %r", causes[0])
                await asyncio.sleep(RESTART_PAUSE_SECONDS)


_IDENTITY: Any = "evenload"  # unused without peering; left out, kopf would ask DNS for one
