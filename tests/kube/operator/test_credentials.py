"""Each way of logging in, and credentials that change while the operator runs."""

import json
import sys

from tests.cluster.certificates import CLIENT, Authority
from tests.cluster.deployment import NAMESPACE
from tests.cluster.fault_proxy import Fault
from tests.cluster.processes import wait_for
from tests.kube.operator.scene import LOADS


def test_a_rotated_token_is_picked_up(scene, start, tmp_path):
    plane, account = scene.evenload.plane, scene.evenload.account
    secret = scene.create({"apiVersion": "v1", "kind": "Secret", "metadata": {"name": "old", "namespace": NAMESPACE}})
    old = plane.token(NAMESPACE, account, {"apiVersion": "v1", "kind": "Secret", "name": "old"})
    file = tmp_path / "token"
    file.write_text(old)
    operator = start(server=scene.proxy.url, user={"tokenFile": str(file)})
    operator.await_leading(len(LOADS))

    # The API server remembers a good token for 10 s more, so the proxy turns it away for it.
    scene.delete(secret)
    refusals = scene.proxy.inject(Fault(".*", "", float("inf"), status=401, token=old))
    scene.proxy.end_watches()
    scene.hit(refusals, 12)
    file.write_text(plane.token(NAMESPACE, account) + "\n")
    scene.bound(scene.submit("p"))
    assert operator.metric("evenload_api_errors_total", code="401")


def test_an_exec_plugin(scene, start):
    version = "client.authentication.k8s.io/v1"
    token = scene.evenload.plane.token(NAMESPACE, scene.evenload.account)
    reply = json.dumps({"apiVersion": version, "kind": "ExecCredential", "status": {"token": token}})
    start(user={"exec": {"apiVersion": version, "command": sys.executable, "args": ["-c", f"print({reply!r})"]}})
    scene.bound(scene.submit("p"))


def test_a_client_certificate_that_is_replaced(scene, start, tmp_path):
    name = f"system:serviceaccount:{NAMESPACE}:{scene.evenload.account}"
    Authority().issue(tmp_path, name, [CLIENT])
    operator = start(user={"client-certificate": str(tmp_path / "tls.crt"), "client-key": str(tmp_path / "tls.key")})
    wait_for(lambda: operator.metric("evenload_api_errors_total", code="401"), "the stranger to be refused")
    scene.evenload.plane.client_authority.issue(tmp_path, name, [CLIENT])
    scene.bound(scene.submit("p"))
