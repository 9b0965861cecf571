"""The part of the scheduler's `ClusterApi` that every modelled cluster shares. It fails a run that is not healthy."""

from collections.abc import Sequence

from evenload import names
from evenload.load.work import Usage
from evenload.placement.pod import Pod
from evenload.placement.volumes import VolumeStep
from evenload.scheduling.cluster_api import Decision


class StrictApi:
    def __init__(self) -> None:
        self.faults: list[str] = []  # raised later, since the scheduler survives errors in its `ClusterApi`

    def check(self, pod: Pod, decision: Decision) -> None:
        if decision.decided_by != names.CONSENSUS:
            self.faults.append(f"{pod.name} was placed by the fallback")

    def raise_faults(self) -> None:
        if self.faults:
            raise RuntimeError(self.faults[0])

    async def prepare_volumes(self, pod: Pod, steps: Sequence[VolumeStep]) -> None:
        raise RuntimeError("the replay has no volumes")

    async def recall_moves(self) -> None:
        """There is only ever one leader."""

    async def store_moves(self, text: str) -> None:
        """Likewise."""

    def report_pending(self, pod: Pod, reason: str, message: str) -> None:
        if reason not in (names.WAITING_FOR_CAPACITY, names.UNSCHEDULABLE):
            self.faults.append(f"{pod.name}: {message}")

    def warn(self, pod: Pod, reason: str, message: str) -> None:
        if reason == names.INVALID_ANNOTATION:
            self.faults.append(f"{pod.name}: {message}")

    def record_usage(self, pod: Pod, usage: Usage) -> None:
        """Nobody reads it here."""
