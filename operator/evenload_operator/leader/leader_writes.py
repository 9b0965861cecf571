"""Writes that only the leader may make: fenced by the lease, and counted so that a handover can wait for them."""

import asyncio

from evenload_operator.client.api import JSON, MERGE_PATCH, Api, ApiError, Json, NotSentError
from evenload_operator.leader.lease import Lease


class LeaderWrites:
    def __init__(self, api: Api, lease: Lease) -> None:
        self._api = api
        self._lease = lease
        self._open = False
        self._under_way = 0
        self._idle = asyncio.Event()
        self._idle.set()

    @property
    def allowed(self) -> bool:
        return self._open and self._lease.held

    def open(self) -> None:
        self._open = True

    async def close(self) -> None:
        """Refuse new writes, and wait for the replies to those already sent."""
        self._open = False
        await self._idle.wait()

    async def patch_or_create(self, collection: str, obj: Json) -> None:
        try:
            await self.send("PATCH", f"{collection}/{obj['metadata']['name']}", obj, MERGE_PATCH)
        except ApiError as error:
            if error.code != 404:
                raise
            await self.send("POST", collection, obj)

    async def send(self, method: str, path: str, body: object, content_type: str = JSON) -> bytes:
        if not self.allowed:
            raise NotSentError("this operator is no longer the leader")
        self._under_way += 1
        self._idle.clear()
        try:
            # The time limit makes the server drop a write that is still queued when a standby could take over.
            seconds = self._lease.seconds_left()
            return await self._api.write(method, path, body, content_type, seconds, self._lease.fence)
        finally:
            self._under_way -= 1
            if not self._under_way:
                self._idle.set()
