"""A small synchronous JSON client for the test API server. Each thread has a keep-alive connection of its own."""

import contextlib
import http.client
import json
import select
import ssl
import threading
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

Json = dict[str, Any]
MERGE = "application/merge-patch+json"
STRATEGIC = "application/strategic-merge-patch+json"


class ApiError(Exception):
    def __init__(self, status: int, text: str) -> None:
        super().__init__(f"{status}: {text}")
        self.status = status


class Client:
    def __init__(self, port: int, authority: Path, token: str) -> None:
        self._port = port
        self._token = token
        self._tls = ssl.create_default_context(cafile=authority)
        self._local = threading.local()
        self._resources: dict[str, dict[str, Json]] = {}

    def _connection(self) -> http.client.HTTPSConnection:
        if not hasattr(self._local, "connection"):
            self._local.connection = http.client.HTTPSConnection("127.0.0.1", self._port, context=self._tls, timeout=90)
        connection: http.client.HTTPSConnection = self._local.connection
        if connection.sock and select.select([connection.sock], [], [], 0)[0]:  # the server has hung up
            connection.close()
        return connection

    def request(self, method: str, path: str, body: object = None, content_type: str = "application/json") -> Any:
        """The reply, parsed if it is JSON. Raises `ApiError` for a status of 400 and up."""
        headers = {"Authorization": f"Bearer {self._token}", "Content-Type": content_type}
        connection = self._connection()
        try:
            connection.request(method, path, None if body is None else json.dumps(body), headers)
            reply = connection.getresponse()
            text = reply.read().decode()
        except (OSError, http.client.HTTPException):
            connection.close()
            raise
        if reply.status >= 400:
            raise ApiError(reply.status, f"{method} {path}: {text}")
        return json.loads(text) if "json" in reply.getheader("Content-Type", "") else text

    def get(self, path: str, **query: str) -> Any:
        return self.request("GET", f"{path}?{urlencode(query)}" if query else path)

    def items(self, path: str, **query: str) -> list[Json]:
        """A list's items, each with the apiVersion and kind that the server leaves out."""
        found = self.get(path, **query)
        typed = {"apiVersion": found["apiVersion"], "kind": found["kind"].removesuffix("List")}
        return [typed | item for item in found["items"]]

    def watch(self, path: str, **query: str) -> Iterator[Json]:
        """Each event, until the server ends the watch. It takes this thread's connection."""
        connection = self._connection()
        connection.request(
            "GET", f"{path}?watch=true&{urlencode(query)}", None, {"Authorization": f"Bearer {self._token}"}
        )
        with contextlib.suppress(http.client.HTTPException):
            yield from map(json.loads, connection.getresponse())

    def post(self, path: str, body: object) -> Any:
        return self.request("POST", path, body)

    def put(self, path: str, body: object) -> Any:
        return self.request("PUT", path, body)

    def patch(self, path: str, body: object, content_type: str = MERGE) -> Any:
        return self.request("PATCH", path, body, content_type)

    def delete(self, path: str) -> None:
        """Delete an object or a collection at once, since no kubelet would finish the job. Absent is fine."""
        try:
            self.request("DELETE", path, {"gracePeriodSeconds": 0, "propagationPolicy": "Background"})
        except ApiError as error:
            if error.status != 404:
                raise

    def collection(self, obj: Mapping[str, Any]) -> str:
        """Where objects of this kind live. The namespace defaults to `default`."""
        version = obj["apiVersion"]
        root = "/api/v1" if version == "v1" else f"/apis/{version}"
        if root not in self._resources:
            self._resources[root] = {r["kind"]: r for r in self.get(root)["resources"] if "/" not in r["name"]}
        resource = self._resources[root][obj["kind"]]
        if resource["namespaced"]:
            root += f"/namespaces/{obj['metadata'].get('namespace', 'default')}"
        return f"{root}/{resource['name']}"

    def path(self, obj: Mapping[str, Any]) -> str:
        return f"{self.collection(obj)}/{obj['metadata']['name']}"

    def create(self, obj: Mapping[str, Any]) -> Json:
        return dict(self.post(self.collection(obj), obj))

    def create_all(self, objects: Iterable[Mapping[str, Any]], threads: int = 8) -> list[Json]:
        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(self.create, objects))

    def set_status(self, obj: Mapping[str, Any], status: Mapping[str, Any]) -> Json:
        """Merge into the status, as a kubelet or a controller would."""
        return dict(self.patch(f"{self.path(obj)}/status", {"status": status}))
