"""Whole clusters with real kubelets, for the end-to-end tests and the live benchmark.

    with NamespaceCluster() as cluster:
        cluster.load_evenload()
        cluster.install()

Each has a kubeconfig of its own, and is deleted on the way out whatever happened.
"""

import json
import os
import shutil
import subprocess
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any, Self

from tests.cluster.processes import unwind_on_sigterm

ROOT = Path(__file__).parents[2]
CHART = ROOT / "charts/evenload"
IMAGE = "localhost/evenload:dev"
Word = str | Path


def output_of(*command: Word, stdin: str = "") -> str:
    done = subprocess.run(command, input=stdin, capture_output=True, text=True)
    if done.returncode:
        words = " ".join(map(str, command))
        raise RuntimeError(f"{words} exited {done.returncode}:\n{done.stdout[-3000:]}\n{done.stderr[-3000:]}")
    return done.stdout


class Cluster(ABC):
    prefix: Sequence[Word]  # put before a command, it gives that command the cluster

    @abstractmethod
    def up(self) -> None: ...

    @abstractmethod
    def down(self) -> None: ...

    @abstractmethod
    def load_image(self, context: Path, image: str) -> None:
        """Build the folder's Dockerfile, and put the image on every node."""

    def load_evenload(self) -> None:
        self.load_image(ROOT, IMAGE)

    @abstractmethod
    def prepare_monitoring(self) -> list[str]:
        """Return the helm flags that the bundled monitoring needs here."""

    @abstractmethod
    def cpu_seconds(self, node: str) -> float:
        """All the CPU time that the node has used, by the kernel's count."""

    def __enter__(self) -> Self:
        unwind_on_sigterm()
        try:
            self.up()
        except BaseException:
            self.down()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.down()

    def run(self, *command: Word, stdin: str = "") -> str:
        return output_of(*self.prefix, *command, stdin=stdin)

    def kubectl(self, *arguments: Word, stdin: str = "") -> str:
        return self.run("kubectl", *arguments, stdin=stdin)

    def items(self, *query: str) -> list[dict[str, Any]]:
        """What `kubectl get` lists."""
        return list(json.loads(self.kubectl("get", *query, "--output=json"))["items"])

    def create(self, *objects: dict[str, Any]) -> None:
        self.kubectl("create", "--filename=-", stdin=json.dumps({"apiVersion": "v1", "kind": "List", "items": objects}))

    def install(self, *flags: str, release: str = "evenload") -> None:
        """Install or upgrade the chart in the namespace evenload, with IMAGE, and wait until it is ready."""
        repository, tag = IMAGE.split(":")
        image = f"--set=image.repository={repository},image.tag={tag}"
        where = ("--namespace=evenload", "--create-namespace")
        self.run("helm", "upgrade", "--install", release, CHART, *where, "--wait", image, *flags)

    def uninstall(self, release: str = "evenload") -> None:
        self.run("helm", "uninstall", release, "--namespace=evenload", "--wait")


class NamespaceCluster(Cluster):
    """tests/cluster/cluster: node1, node2... in Linux namespaces. Needs root and cgroup v1; one to a machine."""

    SCRIPT = ROOT / "tests/cluster/cluster"
    STATE = Path("/tmp/evenload-cluster")
    prefix = (SCRIPT, "run")

    def __init__(self, millicores: Sequence[int] = (400, 600, 800), mib: Sequence[int] = ()) -> None:
        """Without `mib`, each node claims all of the machine's memory."""
        if self.STATE.exists():  # checked before `up`, whose failure would delete that cluster
            raise RuntimeError(f"a cluster exists: run `{self.SCRIPT} down` first")
        self.millicores = {f"node{number}": size for number, size in enumerate(millicores, 1)}
        self._sizes = [f"{cpu}:{memory}" for cpu, memory in zip_longest(millicores, mib, fillvalue="")]

    def up(self) -> None:
        output_of(self.SCRIPT, "up", *self._sizes)

    def down(self) -> None:
        output_of(self.SCRIPT, "down")

    def load_image(self, context: Path, image: str) -> None:
        output_of(self.SCRIPT, "image", context, image)

    def prepare_monitoring(self) -> list[str]:
        """Nothing can be pulled here: Prometheus is built from source, and Grafana left out."""
        image = "localhost/prometheus:dev"
        programs = Path(output_of(ROOT / "tests/cluster/build", "prometheus").strip())
        with tempfile.TemporaryDirectory() as context:
            shutil.copy2(programs / "prometheus", context)
            Path(context, "Dockerfile").write_text(
                'FROM scratch\nCOPY prometheus /bin/\nENTRYPOINT ["/bin/prometheus"]'
            )
            output_of(self.SCRIPT, "image", context, image)
        return [f"--set=monitoring.bundled.prometheus.image={image},monitoring.bundled.grafana.enabled=false"]

    def cpu_seconds(self, node: str) -> float:
        cgroup = next(path for path in (self.STATE / f"{node}.cgroups").read_text().split() if "cpuacct" in path)
        return int(Path(cgroup, "cpuacct.usage").read_text()) / 1e9


class KindCluster(Cluster):
    """Made by hack/kind, under another name than the cluster of `make kind`. Needs cgroup v2."""

    NAME = "evenload-e2e"
    SCRIPT = ("env", f"EVENLOAD_KIND_NAME={NAME}", ROOT / "hack/kind")
    prefix = ("env", f"KUBECONFIG={ROOT}/.tools/kind-{NAME}.kubeconfig")

    def up(self) -> None:
        output_of(*self.SCRIPT, "create")

    def down(self) -> None:
        output_of(*self.SCRIPT, "down")

    def load_image(self, context: Path, image: str) -> None:
        output_of(*self.SCRIPT, "image", context, image)

    def prepare_monitoring(self) -> list[str]:
        return []

    def cpu_seconds(self, node: str) -> float:
        words = output_of("docker", "exec", node, "cat", "/sys/fs/cgroup/cpu.stat").split()
        return int(words[words.index("usage_usec") + 1]) / 1e6


def docker_answers() -> bool:
    return bool(shutil.which("docker")) and subprocess.run(["docker", "info"], capture_output=True).returncode == 0


def choose_cluster() -> Cluster:
    """kind where Docker answers, else namespaces, unless EVENLOAD_E2E_CLUSTER names one of the two."""
    choice = os.environ.get("EVENLOAD_E2E_CLUSTER") or ("kind" if docker_answers() else "namespaces")
    if choice not in ("kind", "namespaces"):
        raise ValueError(f"EVENLOAD_E2E_CLUSTER must be kind or namespaces, not {choice!r}")
    return KindCluster() if choice == "kind" else NamespaceCluster()
