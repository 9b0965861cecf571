"""Keeps what has been learnt of workloads in a ConfigMap, so that it outlives the operators and the pods. Internal.

Others may take from it: `evenload forget`, or a user who empties or deletes it. So the leader reads it before each
write and in between, and writes only over the version that it has read.
"""

import asyncio
import logging
import time

from evenload import names
from evenload.load import stored_estimates
from evenload.load.estimates import EVERYTHING, Estimates
from evenload_operator.client.api import MERGE_PATCH, Api, ApiError, Json
from evenload_operator.leader.leader_writes import LeaderWrites

log = logging.getLogger(__name__)

MIN_PAUSE_SECONDS = 2.0
BYTES_PER_SECOND = 4 * 1024  # a large record is written less often, as etcd keeps each version for a while
_BYTES_READ_PER_SECOND = 128 * 1024


class EstimateRecords:
    """Estimates only improve placement, so a failure here is logged and stops nothing."""

    def __init__(self, api: Api, writes: LeaderWrites, namespace: str, name: str, estimates: Estimates) -> None:
        self._api = api
        self._writes = writes
        self._collection = f"/api/v1/namespaces/{namespace}/configmaps"
        self._name = name
        self._estimates = estimates
        self._one_at_a_time = asyncio.Lock()
        self._new_term = True
        self._data: dict[str, str] = {}  # as last read or written
        self._version: str | None = None  # as last read; None if there was no ConfigMap
        self._saved_edits = 0
        self._last_complaint = ""

    async def recall(self) -> None:
        """At the start of each term as leader."""
        self._new_term = True
        async with self._one_at_a_time:
            await self._read()

    async def keep(self) -> None:
        """For the rest of the term."""
        due = 0.0
        while True:
            await asyncio.sleep(max(MIN_PAUSE_SECONDS, _size(self._data) / _BYTES_READ_PER_SECOND))
            if time.monotonic() >= due:
                due = await self.save() / BYTES_PER_SECOND + time.monotonic()
            else:
                async with self._one_at_a_time:
                    await self._read()

    async def save(self) -> int:
        """Write the estimates if they have changed. Returns the bytes sent."""
        async with self._one_at_a_time:
            if not await self._read() or (edits := self._estimates.edits) == self._saved_edits:
                return 0
            data = stored_estimates.dump_all(self._estimates)
            if data == self._data:
                self._saved_edits = edits
                return 0
            try:
                await self._write(data)
                self._data, self._saved_edits, self._last_complaint = data, edits, ""
            except ApiError as error:
                if error.code in (404, 409):  # changed since it was read
                    return 0
                self._complain("write", error)
            return _size(data)

    async def _read(self) -> bool:
        try:
            stored = await self._api.get(f"{self._collection}/{self._name}")
        except ApiError as error:
            if error.code != 404:
                self._complain("read", error)
                return False
            stored = {"metadata": {}}
        data = {key: text for key in stored_estimates.KEYS if (text := (stored.get("data") or {}).get(key))}
        if data != self._data:
            self._follow(data)
        self._data, self._version, self._new_term = data, stored["metadata"].get("resourceVersion"), False
        return True

    def _follow(self, data: dict[str, str]) -> None:
        """Someone else has written. What they took out stays out."""
        estimates, (before, _) = self._estimates, stored_estimates.load_all(self._data)
        stored, problems = stored_estimates.load_all(data)
        for problem in problems:
            log.warning("ConfigMap %s: %s", self._name, problem)
        scopes = [scope for scope, at in stored.forgotten.items() if at > estimates.forgotten.get(scope, -1.0)]
        if any(before) and not any(stored) and not scopes:
            log.warning("ConfigMap %s was emptied or deleted, so all that was learnt is forgotten", self._name)
            estimates.forget(EVERYTHING, time.time())
        elif self._data and self._new_term:  # another replica has led since, and knew better
            for namespace, workload, _ in list(estimates):
                estimates.drop(namespace, workload)
        elif self._data:
            for namespace, workload in scopes:
                log.info("forgetting %r in namespace %r", workload or "every workload", namespace)
            for key in {row[:2] for row in before} - {row[:2] for row in stored}:
                estimates.drop(*key)
        estimates.absorb(stored)

    async def _write(self, data: dict[str, str]) -> None:
        metadata: Json = {"name": self._name, "labels": {names.ESTIMATES_LABEL: "true"}}
        if self._version is None:
            await self._writes.send("POST", self._collection, {"metadata": metadata, "data": data})
        else:
            patch = {"metadata": metadata | {"resourceVersion": self._version}, "data": data}
            await self._writes.send("PATCH", f"{self._collection}/{self._name}", patch, MERGE_PATCH)

    def _complain(self, verb: str, error: ApiError) -> None:
        if str(error) != self._last_complaint:
            self._last_complaint = str(error)
            log.warning("cannot %s ConfigMap %s: %s", verb, self._name, error)


def _size(data: dict[str, str]) -> int:
    return sum(map(len, data.values()))
