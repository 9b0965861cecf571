"""Fills a cluster with pods about ten times as fast as the API server would make them.

The first pod of each kind goes through the API server. The others are copies of what it stored, with other names of the
same lengths, and go straight into etcd.
"""

import base64
import contextlib
import http.client
import json
import re
import uuid
from collections.abc import Iterable
from typing import NamedTuple

from evenload.placement.labels import ZONE
from tests.cluster.client import Json
from tests.cluster.control_plane import ControlPlane
from tests.cluster.processes import wait_for

_NUMBERED = re.compile(rb"(?:pod|node|app)[0-9]+|1[0-9]{6}")
_BATCH = 128  # the most that etcd takes in one transaction
_BATCHES_AHEAD = 40  # of the API server's cache


class _Model(NamedTuple):
    stored: bytes
    names: list[bytes]  # the uid, and then what is numbered


def plant(plane: ControlPlane, pods: Iterable[Json]) -> None:
    """Pods of one kind share a zone, and differ only in the digits of names such as pod1, node2, app3 and 1000004."""
    zones = {node["metadata"]["name"]: node["metadata"]["labels"][ZONE] for node in plane.client.items("/api/v1/nodes")}
    url = next(word for word in plane.etcd.command if word.startswith("--listen-client-urls=")).partition("//")[2]
    models: dict[bytes, _Model] = {}
    copies: list[tuple[Json, bytes]] = []
    with contextlib.closing(http.client.HTTPConnection(url)) as etcd:
        for pod in pods:
            zone = zones.get(pod["spec"].get("nodeName"))  # the API server labels a bound pod with it
            text = json.dumps([pod, zone]).encode()
            kind, names = _NUMBERED.sub(lambda name: b"#" * len(name[0]), text), _NUMBERED.findall(text)
            if model := models.get(kind):
                copies.append((pod, _copy(model, [str(uuid.uuid4()).encode(), *names])))
            else:
                uid = plane.client.create(pod)["metadata"]["uid"]
                stored = base64.b64decode(_ask(etcd, "range", {"key": _key(pod)})["kvs"][0]["value"])
                models[kind] = _Model(stored, [uid.encode(), *names])
            if len(copies) == _BATCH * _BATCHES_AHEAD:
                _store(plane, etcd, copies)
                copies.clear()
        if copies:
            _store(plane, etcd, copies)


def _copy(model: _Model, names: list[bytes]) -> bytes:
    stored = model.stored
    for old, new in dict(zip(model.names, names, strict=True)).items():
        stored = stored.replace(old, new)
    return stored


def _store(plane: ControlPlane, etcd: http.client.HTTPConnection, copies: list[tuple[Json, bytes]]) -> None:
    puts = [{"requestPut": {"key": _key(pod), "value": base64.b64encode(stored).decode()}} for pod, stored in copies]
    for start in range(0, len(puts), _BATCH):
        _ask(etcd, "txn", {"success": puts[start : start + _BATCH]})
    last = copies[-1][0]
    query = {"fieldSelector": f"metadata.name={last['metadata']['name']}", "resourceVersion": "0"}  # from its cache
    (found,) = wait_for(lambda: plane.client.items(plane.client.collection(last), **query), "a planted pod to show")
    namesake = last | {"metadata": last["metadata"] | {"name": "trial"}}
    made = plane.client.post(f"{plane.client.collection(last)}?dryRun=All", namesake)
    if (found["spec"], found["metadata"]["labels"]) != (made["spec"], made["metadata"]["labels"]):
        raise RuntimeError(f"a planted pod is not what it should be: {found}")


def _key(pod: Json) -> str:
    return base64.b64encode("/registry/pods/{namespace}/{name}".format_map(pod["metadata"]).encode()).decode()


def _ask(etcd: http.client.HTTPConnection, verb: str, body: Json) -> Json:
    etcd.request("POST", f"/v3/kv/{verb}", json.dumps(body))
    reply = etcd.getresponse()
    if reply.status != 200:
        raise RuntimeError(f"etcd refused a {verb}: {reply.read().decode()}")
    return dict(json.load(reply))
