"""evenload as the chart would run it, but as processes on loopback beside a `ControlPlane`.

    with Deployment(plane) as evenload:
        evenload.add_nodes({"a": 0.0, "b": 2.0})
        operator = evenload.start_operator()
        operator.await_leading()

The RBAC, the operator's flags and the agents' labels all come from the rendered chart.
"""

import contextlib
import secrets
import subprocess
import urllib.request
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.cluster import objects
from tests.cluster.certificates import make_tls_dirs
from tests.cluster.client import Json
from tests.cluster.control_plane import ControlPlane
from tests.cluster.processes import Process, accepts, free_port, program, wait_for

CHART = Path(__file__).parents[2] / "charts/evenload"
NAME = NAMESPACE = "evenload"
LEASE = f"/apis/coordination.k8s.io/v1/namespaces/{NAMESPACE}/leases/{NAME}"
STATUS = f"/api/v1/namespaces/{NAMESPACE}/configmaps/{NAME}-status"
_APPLIED = (
    "ServiceAccount",
    "ClusterRole",
    "ClusterRoleBinding",
    "Role",
    "RoleBinding",
    "FlowSchema",
    "Lease",
    "ConfigMap",
)
_LOOPBACK = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Operator:
    def __init__(self, process: Process, identity: str, port: int) -> None:
        self.process = process
        self.identity = identity
        self.port = port

    def get(self, path: str) -> str:
        """Empty unless the answer is 200."""
        try:
            with _LOOPBACK.open(f"http://127.0.0.1:{self.port}{path}", timeout=30) as reply:
                return str(reply.read().decode())
        except OSError:
            return ""

    def metric(self, name: str, **labels: str) -> float | None:
        """The sum of the samples that have these labels; None if there is none."""
        values = [
            sample.value
            for family in text_string_to_metric_families(self.get("/metrics"))
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        ]
        return sum(values) if values else None

    def await_ready(self) -> None:
        self.process.wait_until(lambda: self.get("/readyz"), f"{self.identity} to be ready", timeout=300)

    def await_leading(self, agents: int = 0) -> None:
        """Until it leads with at least this many agents ready."""

        def leading() -> bool:
            ready = self.metric("evenload_agents", state="ready")
            return ready is not None and ready >= agents

        self.process.wait_until(leading, f"{self.identity} to lead {agents} agents", timeout=300)


class Deployment:
    def __init__(self, plane: ControlPlane, helm_flags: Sequence[str] = ()) -> None:
        self._helm_flags = helm_flags
        self.plane = plane
        self.client = plane.client
        self.agents: dict[str, Process] = {}
        self.agent_tls, self.operator_tls = make_tls_dirs(plane.folder / "tls")
        self._cleanup = contextlib.ExitStack()

    def __enter__(self) -> Self:
        command = [program("helm"), "template", NAME, CHART, "-n", NAMESPACE, "--kubeconfig", self.plane.kubeconfig()]
        rendered = [obj for obj in yaml.safe_load_all(subprocess.check_output([*command, *self._helm_flags])) if obj]
        templates = {
            obj["kind"]: obj["spec"]["template"] for obj in rendered if obj["kind"] in ("Deployment", "DaemonSet")
        }
        self._agent_labels = templates["DaemonSet"]["metadata"]["labels"]
        self.account = templates["Deployment"]["spec"]["serviceAccountName"]
        self._operator_flags = templates["Deployment"]["spec"]["containers"][0]["args"]
        if not self.client.items("/api/v1/namespaces", fieldSelector=f"metadata.name={NAMESPACE}"):
            self.client.create({"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": NAMESPACE}})
        for obj in rendered:
            if obj["kind"] in _APPLIED:
                self._create(obj)
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def _create(self, obj: Json) -> Json:
        self._cleanup.callback(self.client.delete, self.client.path(obj))
        return self.client.create(obj)

    def _spawn(self, name: str, *flags: str) -> Process:
        process = self.plane.spawn(name, *flags)
        self._cleanup.callback(process.kill)
        return process

    def add_nodes(self, loads: Mapping[str, float], cpu: str = "8") -> None:
        """Equal nodes, each with an agent that always measures that many cores in use."""
        for name in loads:
            self._create(objects.node(name, cpu))
        self.start_agents(loads)

    def start_agents(self, loads: Mapping[str, float], hz: float = 2.5e9) -> None:
        ports = {node: free_port() for node in loads}
        for node, load in loads.items():
            self.agents[node] = self._spawn(
                "evenload-agent", *self.agent_flags(node, f"127.0.0.1:{ports[node]}", load, hz)
            )
        for node, port in ports.items():
            self.agents[node].wait_until(lambda port=port: accepts(port), f"the agent of {node} to listen")
            self.announce_agent(node, "127.0.0.1", port)

    def agent_flags(self, node: str, address: str, load: float, hz: float = 2.5e9) -> Sequence[str]:
        return (
            f"--node-name={node}",
            f"--listen={address}",
            f"--fixed-load={load}",
            f"--fixed-hz={hz}",
            f"--tls-dir={self.agent_tls}",
            "--health-port=0",
            "--metrics-port=0",
        )

    def announce_agent(self, node: str, host: str, port: int) -> Json:
        """Make the Running pod by which the operator finds an agent, wherever that was started."""
        name = f"agent-{node}-{secrets.token_hex(2)}"
        pod = objects.pod(
            name, "0", "0", NAMESPACE, self._agent_labels, nodeName=node, schedulerName="default-scheduler"
        )
        pod["spec"]["containers"][0]["ports"] = [{"name": "grpc", "containerPort": port}]
        return self.client.set_status(self._create(pod), {"phase": "Running", "podIP": host, "podIPs": [{"ip": host}]})

    def start_operator(self, *flags: str, server: str | None = None, user: Json | None = None) -> Operator:
        """Flags override the chart's. `server` may be a proxy; `user` replaces the ServiceAccount's token."""
        identity, port = f"operator-{secrets.token_hex(2)}", free_port()
        kubeconfig = self.plane.kubeconfig(user or {"token": self.plane.token(NAMESPACE, self.account)}, server)
        process = self._spawn(
            "evenload-operator",
            *self._operator_flags,
            f"--kubeconfig={kubeconfig}",
            f"--identity={identity}",
            f"--tls-dir={self.operator_tls}",
            "--bind-address=127.0.0.1",
            f"--metrics-port={port}",
            *flags,
        )
        return Operator(process, identity, port)

    def leader(self) -> str | None:
        """The identity in the Lease."""
        return self.client.get(LEASE)["spec"].get("holderIdentity") or None

    def await_bound(self, pods: Sequence[Json], timeout: float = 60.0) -> list[Json]:
        """These pods of one namespace, as they are once each has a node."""

        def all_bound() -> list[Json] | None:
            bound = self.client.items(self.client.collection(pods[0]), fieldSelector="spec.nodeName!=")
            by_uid = {pod["metadata"]["uid"]: pod for pod in bound}
            found = [by_uid[uid] for pod in pods if (uid := pod["metadata"]["uid"]) in by_uid]
            return found if len(found) == len(pods) else None

        return wait_for(all_bound, f"{len(pods)} pods to be bound", timeout)
