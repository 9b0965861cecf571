"""Events for the slips that no scheduling attempt would show: those of nodes, and of pods that missed us. Internal."""

import asyncio
import time
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import NamedTuple

from evenload import names
from evenload.placement import slips
from evenload.placement.node import Node
from evenload_operator.client.api import Json
from evenload_operator.client.pod_reference import Reference, Subject

POLL_SECONDS = 1.0
PATIENCE_SECONDS = 5.0  # a scheduler that really has a name like ours binds its pod, or says why not, within this
_STALE_SECONDS = 60.0  # a standby keeps what it sees, in case it comes to lead
_MOST_PODS = 1000


class _Slip(NamedTuple):
    pod: Reference
    note: str
    seen: float
    strands: bool  # no scheduler has the name, so it matters for as long as the pod waits


class SlipWatch:
    def __init__(self, scheduler_name: str) -> None:
        self._scheduler_name = scheduler_name
        self._misspelt = lru_cache(maxsize=64)(lambda name: slips.misspelt_scheduler(name, [scheduler_name]))
        self._slips: dict[str, _Slip | None] = {}  # by uid, oldest first; None once told

    def see(self, obj: Json) -> None:
        """An unbound pod of another scheduler is new, or has changed."""
        pod = Reference.to(obj)
        if pod.uid in self._slips:
            return
        served = obj.get("status", {}).get("conditions")
        misspelt = None if served else self._misspelt(obj["spec"].get("schedulerName", ""))
        if note := misspelt or self._misplaced(obj["metadata"]):
            self._slips[pod.uid] = _Slip(pod, note, time.monotonic(), strands=bool(misspelt))
            if len(self._slips) > _MOST_PODS:
                del self._slips[next(iter(self._slips))]

    def _misplaced(self, metadata: Json) -> str | None:
        for section in ("labels", "annotations"):
            ours = {key: value for key, value in metadata.get(section, {}).items() if value == self._scheduler_name}
            notes = slips.misplaced_scheduler_name([(ours, f"metadata.{section}.")], "spec.schedulerName")
            for note in notes or slips.key_slips("Pod", {section: ours}):
                return note
        return None

    def forget(self, uid: str) -> None:
        """The pod has changed, or is gone."""
        if (slip := self._slips.get(uid)) and slip.strands:
            del self._slips[uid]

    async def run(
        self,
        nodes: Callable[[], Iterable[Node | None]],
        warn_pod: Callable[[Subject, str, str], None],
        warn_node: Callable[[str, str, str], None],
    ) -> None:
        """While leading."""
        told: set[tuple[str, str]] = set()
        while True:
            current = {(node.name, warning) for node in nodes() if node for warning in node.warnings}
            for name, warning in current - told:
                warn_node(name, names.INVALID_ANNOTATION, warning)
            told = current
            for slip in filter(None, list(self._slips.values())):
                age = time.monotonic() - slip.seen
                if age >= PATIENCE_SECONDS if slip.strands else age <= _STALE_SECONDS:
                    warn_pod(slip.pod, names.INVALID_SCHEDULER_NAME, slip.note)
                    self._slips[slip.pod.uid] = None
            await asyncio.sleep(POLL_SECONDS)
