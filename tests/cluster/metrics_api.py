"""The API of metrics-server, with figures of the test's choosing, behind the real API server's aggregation layer."""

import contextlib
import http.server
import json
import ssl
import threading
from collections.abc import Callable, Iterator, Sequence
from urllib.parse import urlsplit

from tests.cluster.client import ApiError, Json
from tests.cluster.control_plane import ControlPlane
from tests.cluster.processes import wait_for

VERSION = "metrics.k8s.io/v1beta1"
_KINDS = {"nodes": "NodeMetrics", "pods": "PodMetrics"}


@contextlib.contextmanager
def serving_metrics(plane: ControlPlane, items: Callable[[str], Sequence[Json]]) -> Iterator[None]:
    """`items` is given `nodes` or `pods`. Like metrics-server, it ignores `limit`."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            path, status, reply = urlsplit(self.path).path, 200, {}
            resource = path.removeprefix(f"/apis/{VERSION}/")
            if resource in _KINDS:
                reply = {"kind": f"{_KINDS[resource]}List", "apiVersion": VERSION, "metadata": {}}
                reply["items"] = items(resource)
            elif path == f"/apis/{VERSION}":
                resources = [
                    {"name": name, "singularName": "", "namespaced": name == "pods", "kind": kind, "verbs": ["list"]}
                    for name, kind in _KINDS.items()
                ]
                reply = {"kind": "APIResourceList", "apiVersion": "v1", "groupVersion": VERSION, "resources": resources}
            else:
                status = 404
            body = json.dumps(reply).encode()
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_: object) -> None: ...

    def listed() -> bool:
        try:
            plane.client.get(f"/apis/{VERSION}")
        except ApiError as error:
            if error.status not in (404, 503):
                raise
            return False
        return True

    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(plane.certificate, plane.certificate.with_suffix(".key"))
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server, contextlib.ExitStack() as cleanup:
        server.socket = tls.wrap_socket(server.socket, server_side=True, do_handshake_on_connect=False)
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        cleanup.callback(server.shutdown)
        cleanup.callback(wait_for, lambda: not listed(), "the metrics API to go")
        service = {"name": "metrics", "namespace": "default"}
        for obj in (
            {
                "apiVersion": "v1",
                "kind": "Service",
                "metadata": service,
                "spec": {"type": "ExternalName", "externalName": "127.0.0.1"},
            },
            {
                "apiVersion": "apiregistration.k8s.io/v1",
                "kind": "APIService",
                "metadata": {"name": "v1beta1.metrics.k8s.io"},
                "spec": {
                    "group": "metrics.k8s.io",
                    "version": "v1beta1",
                    "service": service | {"port": server.server_port},
                    "insecureSkipTLSVerify": True,
                    "groupPriorityMinimum": 100,
                    "versionPriority": 100,
                },
            },
        ):
            cleanup.callback(plane.client.delete, plane.client.path(plane.client.create(obj)))
        wait_for(listed, "the metrics API to be served")
        yield
