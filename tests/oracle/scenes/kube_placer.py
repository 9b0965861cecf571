"""Has the real kube-scheduler place many scenes at once, with its default scores.

The API server's writes would take ten times as long as the scheduling. So the objects go straight into etcd, and an
extender takes the bindings: the scheduler counts a pod on its node from the moment that it has chosen one.
"""

import base64
import http.client
import json
import threading
import uuid
from collections.abc import Sequence
from contextlib import closing, suppress
from http.server import BaseHTTPRequestHandler, HTTPServer

from tests.cluster.control_plane import ControlPlane
from tests.oracle.dice import Json
from tests.oracle.scenes.generate import Hosts, Scene, name

_FIRST_PRIORITY = 1000
_SCENES_AT_ONCE = 25  # each pod is tried against the nodes of them all
_PUTS_AT_ONCE = 128  # etcd's limit
_FOLDERS = {
    "Namespace": "namespaces",
    "Node": "minions",
    "Pod": "pods",
    "ReplicaSet": "replicasets",
    "Service": "services/specs",
}
# Without that group, the scheduler writes its Events one at a time, and drops those that it has no time for.
_APISERVER_FLAGS = ("--disable-admission-plugins=Priority", "--runtime-config=events.k8s.io/v1=false")

_PodKey = tuple[str, str]  # namespace and name


class _Binder(HTTPServer):
    request_queue_size = 4096  # the scheduler binds many pods at once

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Bind)
        self.hosts: dict[_PodKey, str] = {}


class _Bind(BaseHTTPRequestHandler):
    server: _Binder

    def do_POST(self) -> None:
        with suppress(ConnectionError):
            request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            self.server.hosts[request["PodNamespace"], request["PodName"]] = request["Node"]
            self.send_response(200)
            self.end_headers()
            self.wfile.write(b"{}")

    def log_message(self, *_: object) -> None:
        """Stay quiet."""


def by_kube_scheduler(scenes: Sequence[Scene]) -> tuple[str, list[Hosts]]:
    """Its version, and where it put each scene's arrivals."""
    with ControlPlane(_APISERVER_FLAGS) as plane, _Binder() as binder:
        threading.Thread(target=binder.serve_forever, daemon=True).start()
        try:
            for start in range(0, len(scenes), _SCENES_AT_ONCE):
                batch = scenes[start : start + _SCENES_AT_ONCE]
                store(plane, [obj for scene in batch for obj in _objects(scene)])
                _schedule(plane, binder, [_key(pod) for scene in batch for pod in scene.arrivals])
        finally:
            binder.shutdown()
        hosts = binder.hosts
        placements = [{name(pod): hosts[_key(pod)] for pod in each.arrivals if _key(pod) in hosts} for each in scenes]
        return plane.client.get("/version")["gitVersion"], placements


def _key(pod: Json) -> _PodKey:
    return pod["metadata"]["namespace"], name(pod)


def _objects(scene: Scene) -> list[Json]:
    """Falling priorities fix the order of the arrivals."""
    namespace = {"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": _key(scene.arrivals[0])[0]}}
    arrivals = [
        pod | {"spec": pod["spec"] | {"priority": _FIRST_PRIORITY - turn}} for turn, pod in enumerate(scene.arrivals)
    ]
    return [namespace, *scene.nodes, *scene.owners, *scene.residents, *arrivals]


def store(plane: ControlPlane, objects: list[Json]) -> None:
    """In place of the last ones. Returns once the API server's caches, which the scheduler reads, hold them."""

    def encoded(**texts: str) -> Json:
        return {field: base64.b64encode(text.encode()).decode() for field, text in texts.items()}

    def put(obj: Json) -> Json:
        metadata = obj["metadata"] | {"uid": str(uuid.uuid4()), "creationTimestamp": "2026-01-01T00:00:00Z"}
        key = "/".join(filter(None, ("/registry", _FOLDERS[obj["kind"]], metadata.get("namespace"), name(obj))))
        return {"requestPut": encoded(key=key, value=json.dumps(obj | {"metadata": metadata}))}

    folders = (f"/registry/{folder}" for kind, folder in _FOLDERS.items() if kind != "Namespace")
    steps = [[{"requestDeleteRange": encoded(key=f"{folder}/", range_end=f"{folder}0")} for folder in folders]]
    steps += [list(map(put, objects[at : at + _PUTS_AT_ONCE])) for at in range(0, len(objects), _PUTS_AT_ONCE)]
    (address,) = (word.partition("//")[2] for word in plane.etcd.command if word.startswith("--listen-client-urls"))
    with closing(http.client.HTTPConnection(address)) as etcd:
        for step in steps:
            etcd.request("POST", "/v3/kv/txn", json.dumps({"success": step}))
            reply = etcd.getresponse()
            if not json.load(reply).get("succeeded"):
                raise RuntimeError(f"etcd answered {reply.status} to a write")
    for last in {obj["kind"]: obj for obj in objects}.values():

        def is_cached(obj: Json = last) -> bool:
            query = {"fieldSelector": f"metadata.name={name(obj)}", "resourceVersion": "0"}
            return bool(plane.client.items(plane.client.collection(obj), **query))

        plane.apiserver.wait_until(is_cached, f"the API server to see every {last['kind']}")


def _schedule(plane: ControlPlane, binder: _Binder, pods: list[_PodKey]) -> None:
    extender = {"urlPrefix": f"http://127.0.0.1:{binder.server_port}", "bindVerb": "bind", "httpTimeout": "300s"}
    scheduler = plane.start_scheduler(
        {
            "percentageOfNodesToScore": 100,
            "clientConnection": {"qps": 5000, "burst": 5000},
            "profiles": [{"plugins": {"postFilter": {"disabled": [{"name": "DefaultPreemption"}]}}}],
            "extenders": [extender],
        }
    )

    def is_unschedulable(namespace: str, pod: str) -> bool:
        status = plane.client.get(f"/api/v1/namespaces/{namespace}/pods/{pod}")["status"]
        return any(condition.get("reason") == "Unschedulable" for condition in status.get("conditions", ()))

    def all_judged() -> bool:
        while pods and (pods[-1] in binder.hosts or is_unschedulable(*pods[-1])):
            pods.pop()
        return not pods

    try:
        scheduler.wait_until(all_judged, "kube-scheduler to place every pod", timeout=900)
    finally:
        scheduler.kill()
