"""Everything that a fault can reach, and the ways of catching the scheduler in the middle of a round."""

import contextlib
import math
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from random import Random

from evenload.scheduling.settings import Settings
from tests.chaos.fleet import Fleet
from tests.chaos.network import Network
from tests.chaos.replicas import Replicas
from tests.chaos.services import Services
from tests.chaos.workload import Workload
from tests.cluster.certificates import make_tls_dirs
from tests.cluster.client import Client, Json
from tests.cluster.deployment import Deployment
from tests.cluster.fault_proxy import Fault, FaultProxy
from tests.cluster.processes import wait_for

ROUND_START_SECONDS = 0.3  # for a new pod to reach the leader and its round to begin
BIND_CONCURRENCY = Settings().bind_concurrency


def comes_true(check: Callable[[], object], seconds: float) -> bool:
    try:
        return bool(wait_for(check, "", seconds))
    except TimeoutError:
        return False


@dataclass
class Stage:
    evenload: Deployment
    network: Network
    proxy: FaultProxy
    fleet: Fleet
    replicas: Replicas
    workload: Workload
    services: Services
    heating: threading.Lock = field(default_factory=threading.Lock)  # held by the fault that has made a node hot
    _injecting: threading.Lock = field(default_factory=threading.Lock)

    @property
    def client(self) -> Client:
        return self.evenload.client

    def renew_certificates(self) -> None:
        """From a new authority, and as a kubelet updates a Secret: by turning one link."""
        folder = self.evenload.plane.folder
        fresh = Path(tempfile.mkdtemp(dir=folder))
        make_tls_dirs(fresh)
        (folder / "next-secret").symlink_to(fresh)
        secret = (folder / "next-secret").replace(folder / "secret")
        self.evenload.agent_tls, self.evenload.operator_tls = secret / "agent", secret / "operator"

    def inject(self, fault: Fault) -> Fault:
        with self._injecting:
            return self.proxy.inject(fault)

    @contextlib.contextmanager
    def injected(self, fault: Fault) -> Iterator[Fault]:
        try:
            yield self.inject(fault)
        finally:
            fault.times = 0
            if fault.until:
                fault.until.set()

    def await_bindings(self) -> None:
        """Return as a binding passes the proxy, so that what follows strikes while others are under way."""
        with self.injected(Fault("POST", "/binding")) as passing:
            comes_true(lambda: passing.hits, 10)

    def is_unbound(self, pod: Json) -> bool:
        selector = f"metadata.name={pod['metadata']['name']},spec.nodeName="
        return bool(self.client.items(self.client.collection(pod), fieldSelector=selector))

    @contextlib.contextmanager
    def mid_round(self, dice: Random, pod: Json) -> Iterator[Json]:
        """Submit the pod, and hold its round in the consensus, its binding in the queue or its binding on the wire."""
        self.await_bindings()
        with contextlib.ExitStack() as held:
            where = dice.choice(("consensus", "queue", "wire"))
            if where == "consensus":
                process = held.enter_context(self.fleet.victim(dice)).process
                process.freeze()
                held.callback(process.thaw)
            else:
                path = "/binding" if where == "queue" else f"/{pod['metadata']['name']}/binding"
                gate = threading.Event()
                held.enter_context(self.injected(Fault("POST", path, math.inf, until=gate)))
                # The server's own time limit cannot see a request that the proxy keeps, so never keep one for long.
                threading.Timer(self.replicas.lease_seconds / 4, gate.set).start()
            if where == "queue":
                self.workload.burst(2 * BIND_CONCURRENCY)
            (created,) = self.workload.submit(pod)
            time.sleep(ROUND_START_SECONDS)
            yield created
            time.sleep(ROUND_START_SECONDS)
