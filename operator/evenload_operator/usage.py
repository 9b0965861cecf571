"""Keeps what a finished pod used in its annotations, and reads those back so that estimates outlive the operator.

They are written through pods/status, which takes annotations, so that we need no right to change a pod's spec.
"""

import asyncio
import datetime
import logging
import math
from collections.abc import Callable

from evenload import names
from evenload.load.work import Usage
from evenload.placement.pod import Pod, parse_pod
from evenload_operator.api import MERGE_PATCH, Api, ApiError, Json
from evenload_operator.events import pod_path
from evenload_operator.list_watch import pages

log = logging.getLogger(__name__)

QUEUE_LIMIT = 50_000
WRITERS = 4
ATTEMPTS = 6


class UsageRecords:
    def __init__(self, api: Api, scheduler_name: str) -> None:
        self._api = api
        self._scheduler_name = scheduler_name
        self._queue: asyncio.Queue[tuple[Pod, Usage]] = asyncio.Queue(QUEUE_LIMIT)

    def record(self, pod: Pod, usage: Usage) -> None:
        if not self._queue.full():
            self._queue.put_nowait((pod, usage))

    async def run(self) -> None:
        async with asyncio.TaskGroup() as writers:
            for _ in range(WRITERS):
                writers.create_task(self._write_queued())

    async def flush(self) -> None:
        await self._queue.join()

    async def _write_queued(self) -> None:
        while True:
            await self._write(*await self._queue.get())
            self._queue.task_done()

    async def _write(self, pod: Pod, usage: Usage) -> None:
        annotations = {names.USED_CYCLES: f"{usage.cycles:.0f}", names.USED_CPU_SECONDS: f"{usage.cpu_seconds:.3f}"}
        patch = {"metadata": {"uid": pod.uid, "annotations": annotations}}
        for attempt in range(1, ATTEMPTS + 1):
            try:
                await self._api.write("PATCH", f"{pod_path(pod)}/status", patch, MERGE_PATCH)
                return
            except ApiError as error:
                if error.code in (404, 422):  # gone, or replaced by one with another uid
                    return
                if not error.passing or attempt == ATTEMPTS:
                    log.warning("cannot record the usage of pod %s/%s: %s", pod.namespace, pod.name, error)
                    return
                await asyncio.sleep(error.pause(attempt))

    async def recall(self, remember: Callable[[Pod, Usage], None]) -> None:
        """Estimates only improve evenness, so a failure here stops nothing."""
        query = {"fieldSelector": f"status.phase=Succeeded,spec.schedulerName={self._scheduler_name}"}
        count = 0
        try:
            async for page in pages(self._api, "/api/v1/pods", query):
                for obj in page["items"] or ():
                    try:
                        usage = _recorded_usage(obj)
                        pod = parse_pod(obj)
                    except (KeyError, ValueError):  # never measured, or edited since
                        continue
                    remember(pod, usage)
                    count += 1
        except ApiError as error:
            log.warning("cannot read what finished pods used: %s", error)
        log.info("recalled the usage of %d finished pods", count)


def _recorded_usage(obj: Json) -> Usage:
    annotations = obj["metadata"]["annotations"]
    cycles, cpu_seconds = float(annotations[names.USED_CYCLES]), float(annotations[names.USED_CPU_SECONDS])
    if not (0 <= cycles < math.inf and 0 <= cpu_seconds < math.inf):
        raise ValueError("not an amount")
    runs = [container["state"]["terminated"] for container in obj["status"]["containerStatuses"]]
    started = min(datetime.datetime.fromisoformat(run["startedAt"] or "") for run in runs)
    finished = max(datetime.datetime.fromisoformat(run["finishedAt"] or "") for run in runs)
    wall_seconds = max((finished - started).total_seconds(), 1.0)  # these times are in whole seconds
    return Usage(obj["metadata"]["uid"], cycles, cpu_seconds, wall_seconds)
