"""A real etcd and kube-apiserver on free loopback ports, with their data in a temporary folder.

    with ControlPlane() as plane:
        plane.client.create({"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": "a"}})

Nodes are plain objects and nothing runs the pods: callers write their status.
"""

import base64
import contextlib
import http.client
import json
import secrets
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from tests.cluster.certificates import Authority, key_pem, new_key
from tests.cluster.client import ApiError, Client
from tests.cluster.processes import KUBERNETES, Process, accepts, free_port, program, unwind_on_sigterm

MINOR = int(KUBERNETES.split(".")[1]) if KUBERNETES else 37
OLDEST = MINOR == 33


class ControlPlane:
    client: Client  # the administrator's

    def __init__(self, apiserver_flags: Sequence[str] = ()) -> None:
        self._flags = apiserver_flags
        self._cleanup = contextlib.ExitStack()
        self.admin_token = secrets.token_hex(16)
        self.client_authority = Authority()  # the API server takes its certificates' common names as users
        self.port = free_port()
        self.url = f"https://127.0.0.1:{self.port}"

    def __enter__(self) -> Self:
        unwind_on_sigterm()
        try:
            self._start()
        except BaseException:
            self._cleanup.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def _start(self) -> None:
        self.folder = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="evenload-plane-")))
        self.certificate = self.folder / "certs/apiserver.crt"
        tokens, key, clients = (self.folder / name for name in ("tokens.csv", "accounts.key", "clients.crt"))
        tokens.write_text(f"{self.admin_token},admin,1,system:masters\n")
        key.write_bytes(key_pem(new_key()))
        clients.write_bytes(self.client_authority.pem)
        self._etcd_port = free_port()
        etcd = f"http://127.0.0.1:{self._etcd_port}"
        self.etcd = self.spawn(
            "etcd",
            f"--data-dir={self.folder / 'etcd'}",
            "--unsafe-no-fsync",
            f"--quota-backend-bytes={8 << 30}",
            f"--listen-client-urls={etcd}",
            f"--advertise-client-urls={etcd}",
            f"--listen-peer-urls=http://127.0.0.1:{free_port()}",
        )
        self.apiserver = self.spawn(
            "kube-apiserver",
            f"--etcd-servers={etcd}",
            f"--cert-dir={self.certificate.parent}",
            f"--secure-port={self.port}",
            "--bind-address=127.0.0.1",
            "--advertise-address=127.0.0.1",
            "--endpoint-reconciler-type=none",
            "--service-cluster-ip-range=10.96.0.0/24",
            f"--token-auth-file={tokens}",
            f"--client-ca-file={clients}",
            "--authorization-mode=RBAC",
            "--service-account-issuer=https://kubernetes.default.svc",
            f"--service-account-key-file={key}",
            f"--service-account-signing-key-file={key}",
            "--disable-admission-plugins=ServiceAccount,TaintNodesByCondition",
            *self._flags,
        )
        self.apiserver.wait_until((self.folder / "certs/apiserver.key").exists, "the API server's certificate")
        self.client = self.client_for(self.admin_token)
        self._await_ready()

    def _await_ready(self) -> None:
        def ready() -> bool:
            try:
                return bool(self.client.get("/readyz") and self.client.get("/api/v1/namespaces/default"))
            except (OSError, http.client.HTTPException, ApiError):
                return False

        self.apiserver.wait_until(ready, "the API server to be ready", timeout=240)

    def spawn(self, name: str, *arguments: str) -> Process:
        """Start a program, which is killed with the control plane at the latest."""
        return self.adopt(Process([program(name), *arguments], self._new_file(name, ".log")))

    def adopt(self, process: Process) -> Process:
        self._cleanup.callback(process.kill)
        return process

    def _new_file(self, stem: str, suffix: str) -> Path:
        return self.folder / f"{stem}-{secrets.token_hex(3)}{suffix}"

    def restart_apiserver(self) -> None:
        """Kill it and start it again on the same port. Its watch history is lost, its data is not."""
        self.apiserver.kill()
        self.apiserver.start()
        self._await_ready()

    def back_up(self) -> Path:
        """A copy of etcd's data, for `restore`."""
        self.etcd.freeze()
        try:
            return Path(shutil.copytree(self.folder / "etcd", self._new_file("backup", "")))
        finally:
            self.etcd.thaw()

    def restore(self, backup: Path, bump: int = 0) -> None:
        """With the API server stopped meanwhile. Resource versions go back too, and then forward by `bump`."""
        self.apiserver.kill()
        self.etcd.kill()
        shutil.rmtree(self.folder / "etcd")
        shutil.copytree(backup, self.folder / "etcd")
        self.etcd.start()
        self.etcd.wait_until(lambda: accepts(self._etcd_port), "etcd to listen")
        for _ in range(bump):
            self._ask_etcd("put", key="/bump")
        self.apiserver.start()
        self._await_ready()

    def erase_pods(self, namespace: str) -> None:
        """Straight from etcd: far quicker than deleting thousands through the API server. Watches see them go."""
        prefix = f"/registry/pods/{namespace}"
        self._ask_etcd("deleterange", key=f"{prefix}/", range_end=f"{prefix}0")

    def _ask_etcd(self, verb: str, **keys: str) -> None:
        body = json.dumps({name: base64.b64encode(key.encode()).decode() for name, key in keys.items()})
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self._etcd_port)) as etcd:
            etcd.request("POST", f"/v3/kv/{verb}", body)
            if (reply := etcd.getresponse()).status != 200:
                raise ApiError(reply.status, reply.read().decode())

    def client_for(self, token: str) -> Client:
        return Client(self.port, self.certificate, token)

    def token(self, namespace: str, account: str, bound_to: Mapping[str, str] | None = None) -> str:
        """A token of an existing ServiceAccount. One bound to a Secret or Pod is revoked by deleting that."""
        request = {"spec": {"expirationSeconds": 86400, "boundObjectRef": bound_to}}
        reply = self.client.post(f"/api/v1/namespaces/{namespace}/serviceaccounts/{account}/token", request)
        return str(reply["status"]["token"])

    def kubeconfig(self, user: Mapping[str, Any] | None = None, server: str | None = None) -> Path:
        """A new kubeconfig file. `user` is its entry of that name, such as {"token": ...}; the default is the admin."""
        cluster = {"server": server or self.url, "certificate-authority": str(self.certificate)}
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [{"name": "test", "cluster": cluster}],
            "users": [{"name": "test", "user": user or {"token": self.admin_token}}],
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
            "current-context": "test",
        }
        path = self._new_file("kubeconfig", ".json")
        path.write_text(json.dumps(config))
        return path

    def start_scheduler(self, config: Mapping[str, Any] | None = None) -> Process:
        """The real kube-scheduler. `config` holds fields of its KubeSchedulerConfiguration."""
        config = config or {}
        whole = {
            "apiVersion": "kubescheduler.config.k8s.io/v1",
            "kind": "KubeSchedulerConfiguration",
            "leaderElection": {"leaderElect": False},
            **config,
            "clientConnection": {"kubeconfig": str(self.kubeconfig()), **config.get("clientConnection", {})},
        }
        path = self._new_file("kube-scheduler", ".json")
        path.write_text(json.dumps(whole))
        return self.spawn("kube-scheduler", f"--config={path}", "--secure-port=0")

    def start_controller_manager(self, controllers: Sequence[str], *flags: str) -> Process:
        """The real kube-controller-manager, running only the named controllers."""
        return self.spawn(
            "kube-controller-manager",
            f"--kubeconfig={self.kubeconfig()}",
            f"--controllers={','.join(controllers)}",
            "--leader-elect=false",
            "--secure-port=0",
            *flags,
        )
