"""A real admission webhook on loopback, which denies the binding of pods with a given name."""

import base64
import contextlib
import http.server
import json
import ssl
import threading
from collections.abc import Iterator

from tests.cluster.client import ApiError
from tests.cluster.control_plane import ControlPlane
from tests.cluster.processes import wait_for


@contextlib.contextmanager
def denying_bindings(plane: ControlPlane, pod_name: str) -> Iterator[None]:
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            review = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            request = review.pop("request")
            allowed = request["name"] != pod_name
            review["response"] = {"uid": request["uid"], "allowed": allowed, "status": {"message": "not this pod"}}
            body = json.dumps(review).encode()
            self.send_response(200)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def handle(self) -> None:
            with contextlib.suppress(OSError):  # the API server hangs up when its own caller does
                super().handle()

        def log_message(self, *_: object) -> None: ...

    def in_force() -> bool:
        try:
            binding = {"metadata": {"name": pod_name, "uid": "none"}, "target": {"name": "none"}}
            plane.client.post(f"/api/v1/namespaces/default/pods/{pod_name}/binding?dryRun=All", binding)
        except ApiError as error:
            return "not this pod" in str(error)
        return False

    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(plane.certificate, plane.certificate.with_suffix(".key"))
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.socket.listen(128)  # a burst of bindings calls all at once
        server.socket = tls.wrap_socket(server.socket, server_side=True, do_handshake_on_connect=False)
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        webhook = {
            "name": "deny.example.com",
            "admissionReviewVersions": ["v1"],
            "sideEffects": "None",
            "rules": [
                {"apiGroups": [""], "apiVersions": ["v1"], "operations": ["CREATE"], "resources": ["pods/binding"]}
            ],
            "clientConfig": {
                "url": f"https://127.0.0.1:{server.server_port}/",
                "caBundle": base64.b64encode(plane.certificate.read_bytes()).decode(),
            },
        }
        configuration = plane.client.create(
            {
                "apiVersion": "admissionregistration.k8s.io/v1",
                "kind": "ValidatingWebhookConfiguration",
                "metadata": {"generateName": "deny-"},
                "webhooks": [webhook],
            }
        )
        try:
            wait_for(in_force, "the webhook to be called")
            yield
        finally:
            plane.client.delete(plane.client.path(configuration))
            try:
                wait_for(lambda: not in_force(), "the webhook to be dropped")
            finally:
                server.shutdown()
