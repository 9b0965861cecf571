"""Kubernetes Events, written behind the bindings from a bounded queue. They are best effort, as everywhere."""

import asyncio
import collections
import contextlib
import itertools
import logging
import secrets
import time
from collections.abc import Iterator
from typing import NamedTuple, Protocol

from evenload_operator.api import Api, ApiError, Json, timestamp

log = logging.getLogger(__name__)

QUEUE_LIMIT = 100_000  # about 40 MiB when full
WRITERS = 16
MAX_DELAY_SECONDS = 15.0  # how long bindings may keep an event waiting
ATTEMPTS = 6
NOTE_BYTES = 1024


class Subject(Protocol):
    """What names a pod, parsed or not."""

    @property
    def uid(self) -> str: ...
    @property
    def namespace(self) -> str: ...
    @property
    def name(self) -> str: ...


class Reference(NamedTuple):
    uid: str
    namespace: str
    name: str

    @classmethod
    def to(cls, obj: Json) -> "Reference":
        metadata = obj["metadata"]
        return cls(metadata["uid"], metadata.get("namespace", ""), metadata["name"])


def pod_path(pod: Subject) -> str:
    return f"/api/v1/namespaces/{pod.namespace}/pods/{pod.name}"


class _Event(NamedTuple):
    subject: Subject
    type: str
    reason: str
    action: str
    note: str
    time: float


class Events:
    def __init__(self, api: Api, controller: str, instance: str) -> None:
        self._api = api
        self._controller = controller
        self._instance = instance[:128]
        self._queue: asyncio.Queue[_Event] = asyncio.Queue(QUEUE_LIMIT)
        self._name_salt = secrets.token_hex(4)
        self._serial = itertools.count()
        self._bindings = 0
        self._no_bindings = asyncio.Event()
        self._no_bindings.set()
        self._lost: collections.Counter[str] = collections.Counter()

    def scheduled(self, pod: Subject, node: str) -> None:
        self._add(pod, "Normal", "Scheduled", "Binding", f"Successfully assigned {pod.namespace}/{pod.name} to {node}")

    def warning(self, pod: Subject, reason: str, note: str) -> None:
        self._add(pod, "Warning", reason, "Scheduling", note)

    def _add(self, subject: Subject, kind: str, reason: str, action: str, note: str) -> None:
        try:
            self._queue.put_nowait(_Event(subject, kind, reason, action, note, time.time()))
        except asyncio.QueueFull:
            self._lose("the queue is full")

    @contextlib.contextmanager
    def held_back(self) -> Iterator[None]:
        """Around a binding, which gets the API server first."""
        self._bindings += 1
        self._no_bindings.clear()
        try:
            yield
        finally:
            self._bindings -= 1
            if not self._bindings:
                self._no_bindings.set()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as writers:
            for _ in range(WRITERS):
                writers.create_task(self._write_queued())

    async def flush(self) -> None:
        await self._queue.join()

    @property
    def unwritten(self) -> int:
        return self._queue.qsize()

    async def _write_queued(self) -> None:
        while True:
            event = await self._queue.get()
            patience = min(event.time + MAX_DELAY_SECONDS - time.time(), MAX_DELAY_SECONDS)
            if self._bindings and patience > 0:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(patience):
                        await self._no_bindings.wait()
            await self._write(event)
            self._queue.task_done()

    async def _write(self, event: _Event) -> None:
        path = f"/apis/events.k8s.io/v1/namespaces/{event.subject.namespace}/events"
        body = self._body(event)
        for attempt in range(1, ATTEMPTS + 1):
            try:
                await self._api.write("POST", path, body)
                return
            except ApiError as error:
                if error.code == 409:  # an earlier attempt did arrive
                    return
                if not error.passing or attempt == ATTEMPTS:
                    self._lose(f"HTTP {error.code}", error)
                    return
                await asyncio.sleep(error.pause(attempt))

    def _body(self, event: _Event) -> Json:
        pod = event.subject
        return {
            "apiVersion": "events.k8s.io/v1",
            "kind": "Event",
            "metadata": {"name": f"{pod.name[:220].rstrip('.-')}.{self._name_salt}{next(self._serial):08x}"},
            "regarding": {
                "apiVersion": "v1",
                "kind": "Pod",
                "namespace": pod.namespace,
                "name": pod.name,
                "uid": pod.uid,
            },
            "type": event.type,
            "reason": event.reason,
            "action": event.action,
            "note": event.note.encode(errors="replace")[:NOTE_BYTES].decode(errors="ignore"),
            "eventTime": timestamp(event.time, "microseconds"),
            "reportingController": self._controller,
            "reportingInstance": self._instance,
        }

    def _lose(self, cause: str, error: ApiError | None = None) -> None:
        self._lost[cause] += 1
        if self._lost[cause].bit_count() == 1:  # the 1st, 2nd, 4th, 8th...
            log.warning("dropped an event (%d so far for this cause): %s", self._lost[cause], error or cause)
