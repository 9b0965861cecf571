"""The two operator replicas of a chaos run. Each reaches the API server through the proxy, with a token of its own."""

import secrets
import sys
from dataclasses import dataclass
from pathlib import Path

from tests.cluster.deployment import NAMESPACE, Deployment, Operator
from tests.cluster.fault_proxy import FaultProxy
from tests.cluster.processes import wait_for

EPSILON = 1e-3
WATCH_SECONDS = 5
EVICTIONS_AN_HOUR = 120


@dataclass(eq=False)
class Replica:
    operator: Operator
    token_file: Path

    @property
    def token(self) -> str:
        return self.token_file.read_text()


class Replicas:
    def __init__(self, evenload: Deployment, proxy: FaultProxy, lease_seconds: float, mutant: bool) -> None:
        self._evenload = evenload
        self._proxy = proxy
        self._mutant = mutant
        self.lease_seconds = lease_seconds
        self.running: list[Replica] = []
        self.logs: dict[str, Path] = {}  # of all that have ever run, by identity

    def start(self) -> Replica:
        token_file = self._evenload.plane.folder / f"token-{secrets.token_hex(4)}"
        self.renew_token(token_file)
        operator = self._evenload.start_operator(
            f"--lease-duration={self.lease_seconds}s",
            f"--watch-timeout={WATCH_SECONDS}s",
            f"--epsilon={EPSILON}",
            "--log-level=debug",
            server=self._proxy.url,
            user={"tokenFile": str(token_file)},
        )
        if self._mutant:  # the same flags, for another program
            operator.process.kill()
            operator.process.command[:1] = [sys.executable, "-m", "tests.chaos.mutant"]
            operator.process.start()
        self.logs[operator.identity] = operator.process.log
        self.running = [*self.running, replica := Replica(operator, token_file)]
        return replica

    def retire(self, replica: Replica) -> None:
        self.running = [other for other in self.running if other is not replica]
        if status := replica.operator.process.stop(timeout=60):
            raise RuntimeError(f"{replica.operator.identity} ended with status {status} when told to stop")

    def renew_token(self, token_file: Path) -> None:
        fresh = token_file.with_suffix(".new")
        fresh.write_text(self._evenload.plane.token(NAMESPACE, self._evenload.account))
        fresh.replace(token_file)

    def leader(self) -> Replica:
        """Waits for a replica that holds the Lease and knows it."""

        def leading() -> Replica | None:
            holder = self._evenload.leader()
            named = (replica for replica in self.running if replica.operator.identity == holder)
            return next((replica for replica in named if replica.operator.metric("evenload_leader")), None)

        return wait_for(leading, "a leader", timeout=180)

    def kill_leader(self) -> None:
        """Its container starts again at once."""
        process = self.leader().operator.process
        process.kill()
        process.start()

    def await_ready(self) -> None:
        for replica in self.running:
            replica.operator.await_ready()

    def await_settled(self, agents: int) -> None:
        """Until one replica leads every agent, and the other has gone back to standing for the Lease."""

        def stands_by(replica: Replica) -> bool:
            log = replica.operator.process.output()
            return log.rfind(" stands by for Lease ") > log.rfind(" leads, in term ")

        def settled() -> bool:
            leader = self.leader()
            others = (replica for replica in self.running if replica is not leader)
            return leader.operator.metric("evenload_agents", state="ready") == agents and all(map(stands_by, others))

        self.await_ready()
        wait_for(settled, f"one replica to lead {agents} agents and the other to stand by", timeout=180)
