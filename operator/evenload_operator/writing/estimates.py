"""Keeps what has been learnt of workloads in a ConfigMap, so that it outlives the operators and the pods. Internal."""

import asyncio
import logging

from evenload import names
from evenload.load import stored_estimates
from evenload.load.estimates import Estimates
from evenload_operator.client.api import Api, ApiError
from evenload_operator.leader.leader_writes import LeaderWrites

log = logging.getLogger(__name__)

MIN_PAUSE_SECONDS = 2.0
BYTES_PER_SECOND = 4 * 1024  # a large record is written less often, as etcd keeps each version for a while


class EstimateRecords:
    """Estimates only improve placement, so a failure here is logged and stops nothing."""

    def __init__(self, api: Api, writes: LeaderWrites, namespace: str, name: str, estimates: Estimates) -> None:
        self._api = api
        self._writes = writes
        self._collection = f"/api/v1/namespaces/{namespace}/configmaps"
        self._name = name
        self._estimates = estimates
        self._recalled = False  # nothing is written before, or it would replace what is stored
        self._saved_revision = 0
        self._last_complaint = ""

    async def recall(self) -> None:
        """At the start of each term as leader."""
        self._recalled = False
        try:
            stored = await self._api.get(f"{self._collection}/{self._name}")
            if text := (stored.get("data") or {}).get(names.ESTIMATES_KEY):
                stored_estimates.load(text, self._estimates)
        except stored_estimates.StoredEstimatesError as error:
            log.warning("ConfigMap %s: %s is ignored: %s", self._name, names.ESTIMATES_KEY, error)
        except ApiError as error:
            if error.code != 404:
                self._complain("read", error)
                return
        self._recalled = True

    async def keep(self) -> None:
        """For the rest of the term."""
        while True:
            await asyncio.sleep(MIN_PAUSE_SECONDS)
            if not self._recalled:
                await self.recall()
            await asyncio.sleep(await self.save() / BYTES_PER_SECOND)

    async def save(self) -> int:
        """Write the estimates if they have changed. Returns the bytes sent."""
        revision = self._estimates.revision
        if not self._recalled or revision == self._saved_revision:
            return 0
        text = stored_estimates.dump(self._estimates)
        body = {"metadata": {"name": self._name, "labels": {names.ESTIMATES_LABEL: "true"}}}
        try:
            await self._writes.patch_or_create(self._collection, body | {"data": {names.ESTIMATES_KEY: text}})
            self._saved_revision, self._last_complaint = revision, ""
        except ApiError as error:
            self._complain("write", error)
        return len(text)

    def _complain(self, verb: str, error: ApiError) -> None:
        if str(error) != self._last_complaint:
            self._last_complaint = str(error)
            log.warning("cannot %s ConfigMap %s: %s", verb, self._name, error)
