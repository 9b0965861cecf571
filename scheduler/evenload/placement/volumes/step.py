"""One write that a WaitForFirstConsumer claim needs before its pod may be bound."""

from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class VolumeStep:
    """Exactly one of `volume` and `node` is set."""

    namespace: str
    claim: str
    claim_uid: str
    pod_node: str  # where the pod is going, so where the volume must be reachable
    volume: str | None = None  # write a claimRef to the claim on this volume
    node: str | None = None  # write this as the claim's selected-node annotation
    # The volume's resourceVersion. As a precondition, it keeps the write from overwriting another claimRef.
    volume_version: str = field(default="", compare=False)
    written: bool = field(default=False, compare=False)  # the cluster already shows it, so only the wait is left
    refusals: int = field(default=0, compare=False)  # how often a provisioner had turned the claim down before
