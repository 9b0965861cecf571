"""Asks the real kube-scheduler where each pending pod of a world may run.

An extender is sent the nodes that passed every filter. It notes them and turns them all down, so nothing is bound and
every pod is judged against the same cluster. Each world gets a new scheduler, whose caches are then sure to be whole.
"""

import json
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, HTTPServer

from tests.cluster.control_plane import ControlPlane
from tests.cluster.processes import Process
from tests.oracle.dice import Json
from tests.oracle.generate import World

_APISERVER_FLAGS = (
    # These would demand PriorityClasses and RuntimeClasses, and a controller to take finalizers off volumes.
    "--disable-admission-plugins=Priority,RuntimeClass,StorageObjectInUseProtection",
    "--feature-gates=UserNamespacesHostNetworkSupport=true,VolumeBindMountOptions=true",
)
_NAMED_BY_UID = ("Pod", "PersistentVolumeClaim")  # in this order, each before the objects that name it


@dataclass(frozen=True)
class Ruling:
    nodes: frozenset[str]
    message: str


class _Extender(HTTPServer):
    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Filter)
        self.passed: dict[str, frozenset[str]] = {}  # by pod uid


class _Filter(BaseHTTPRequestHandler):
    server: _Extender

    def do_POST(self) -> None:
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.passed[request["Pod"]["metadata"]["uid"]] = frozenset(request["NodeNames"])
        reply = {"NodeNames": [], "FailedAndUnresolvableNodes": dict.fromkeys(request["NodeNames"], "fit")}
        with suppress(ConnectionError):  # the scheduler may be killed while it is still trying a nominee
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps(reply).encode())

    def log_message(self, *_: object) -> None:
        """Stay quiet."""


class KubeJudge:
    def __init__(self, plane: ControlPlane, extender: _Extender, pool: ThreadPoolExecutor) -> None:
        self._plane, self._client, self._extender, self._pool = plane, plane.client, extender, pool
        self._namespaces: set[str] = set()

    def version(self) -> str:
        return str(self._client.get("/version")["gitVersion"])

    def judge(self, world: World) -> tuple[World, dict[str, Ruling]]:
        """The world as the API server holds it, and the ruling on each of its pending pods, by name."""
        stored = self._upload(world)
        url = f"http://127.0.0.1:{self._extender.server_port}"
        scheduler = self._plane.start_scheduler(
            {
                "percentageOfNodesToScore": 100,
                "podInitialBackoffSeconds": 3600,
                "podMaxBackoffSeconds": 3600,
                "clientConnection": {"qps": 5000, "burst": 5000},
                "extenders": [
                    {"urlPrefix": url, "filterVerb": "filter", "nodeCacheCapable": True, "httpTimeout": "120s"}
                ],
            }
        )
        try:
            messages = self._await_conditions(scheduler, {pod.uid for pod in stored.pending()})
        finally:
            scheduler.kill()
        rulings = {
            pod.name: Ruling(self._extender.passed.get(pod.uid, frozenset()), messages[pod.uid])
            for pod in stored.pending()
        }
        self._extender.passed.clear()
        self._clear(stored)
        return stored, rulings

    def _await_conditions(self, scheduler: Process, uids: set[str]) -> dict[str, str]:
        """Wait until each of these pods says why it is not scheduled."""
        messages: dict[str, str] = {}

        def all_judged() -> bool:
            pods = self._client.items("/api/v1/pods", fieldSelector="spec.nodeName=", resourceVersion="0")
            for pod in pods:
                for condition in pod["status"].get("conditions", ()):
                    messages[pod["metadata"]["uid"]] = condition["message"]
            return uids <= messages.keys()

        scheduler.wait_until(all_judged, "kube-scheduler to judge every pod", timeout=600)
        return messages

    def _upload(self, world: World) -> World:
        stored = [self._put_namespace(obj) for obj in world.of_kind("Namespace")]
        rest = [obj for obj in world.objects if obj["kind"] not in ("Namespace", *_NAMED_BY_UID)]
        uids: dict[str, str] = {}
        for batch in (*map(world.of_kind, _NAMED_BY_UID), rest):
            created = list(self._pool.map(self._create, [_with_uids(obj, uids) for obj in batch]))
            uids |= {old["metadata"]["uid"]: new["metadata"]["uid"] for old, new in zip(batch, created, strict=True)}
            stored += created
        return World(stored)

    def _put_namespace(self, namespace: Json) -> Json:
        """Namespaces stay from world to world, because only a controller can finish deleting one."""
        namespace = _with_uids(namespace, {namespace["metadata"]["uid"]: ""})
        if namespace["metadata"]["name"] in self._namespaces:
            return dict(self._client.put(self._client.path(namespace), namespace))
        self._namespaces.add(namespace["metadata"]["name"])
        return self._client.create(namespace)

    def _create(self, obj: Json) -> Json:
        metadata = {key: value for key, value in obj["metadata"].items() if key not in ("uid", "deletionTimestamp")}
        created = self._client.create(obj | {"metadata": metadata})
        if "status" in obj and obj["kind"] != "Node":
            created = self._client.set_status(obj, obj["status"])
        if "deletionTimestamp" in obj["metadata"]:
            created = self._client.request("DELETE", self._client.path(obj), {"gracePeriodSeconds": 3600})
        return created

    def _clear(self, stored: World) -> None:
        objects = [obj for obj in stored.objects if obj["kind"] != "Namespace"]
        for obj in objects:
            if obj["metadata"].get("finalizers"):
                self._client.patch(self._client.path(obj), {"metadata": {"finalizers": None}})
        list(self._pool.map(self._client.delete, {self._client.collection(obj) for obj in objects}))


def _with_uids(obj: Json, uids: dict[str, str]) -> Json:
    """A copy with the uids that the API server chose in place of the generator's."""

    def swap(part: Json) -> Json:
        return part | {"uid": uids[part["uid"]]} if part.get("uid") in uids else part

    return dict(json.loads(json.dumps(obj), object_hook=swap))


@contextmanager
def kube_judge() -> Iterator[KubeJudge]:
    with ControlPlane(_APISERVER_FLAGS) as plane, _Extender() as extender, ThreadPoolExecutor(4) as pool:
        threading.Thread(target=extender.serve_forever, daemon=True).start()
        try:
            yield KubeJudge(plane, extender, pool)
        finally:
            extender.shutdown()
