"""Read the kernel's CPU counters and clock rate. To add a probe, give it `NodeProbe`'s shape and choose it here."""

from pathlib import Path
from typing import Literal, Protocol, get_args

from evenload.agent.probes.cgroup import CgroupProbe
from evenload.agent.probes.files import ProbeError
from evenload.agent.probes.pod_cgroups import PodCgroups
from evenload.agent.probes.proc_stat import ProcStatProbe

__all__ = ["PROBE_CHOICES", "NodeProbe", "ProbeChoice", "ProbeError", "choose_probes"]

ProbeChoice = Literal["auto", "cgroup", "proc"]
PROBE_CHOICES: tuple[ProbeChoice, ...] = get_args(ProbeChoice)


class NodeProbe(Protocol):
    source: str

    def cpu_seconds(self) -> float:
        """The node's CPU time so far. Raises `ProbeError`; it never guesses."""


def choose_probes(cgroup_root: Path, proc_root: Path, choice: ProbeChoice) -> tuple[NodeProbe, PodCgroups | None]:
    """The probe for the whole node, and the pods' cgroups where they are in sight."""
    if choice not in PROBE_CHOICES:
        raise ProbeError(f"unknown probe {choice!r}: use one of {', '.join(PROBE_CHOICES)}")
    if choice == "proc":
        return ProcStatProbe(proc_root), None
    try:
        cgroup = CgroupProbe(cgroup_root)
    except ProbeError as cgroup_error:
        if choice == "cgroup":
            raise
        try:
            return ProcStatProbe(proc_root), None
        except ProbeError as proc_error:
            raise ProbeError(f"no CPU counter can be read: {cgroup_error}; {proc_error}") from None
    pods = PodCgroups.find(cgroup)
    # Nodes that share a kernel, as on kind, share /proc/stat too. Anywhere else it is the better total, for it has
    # steal; and a nested cgroup without pods is not a node at all, but our own container.
    if choice == "cgroup" or (cgroup.nested and pods is not None):
        return cgroup, pods
    return ProcStatProbe(proc_root), pods
