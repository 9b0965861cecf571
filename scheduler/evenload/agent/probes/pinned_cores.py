"""The cores that the kubelet's static CPU manager keeps for single pods, from their containers' cpusets. Internal.

It gives some containers of Guaranteed pods cores of their own, and confines all other containers to the cores that are
left. Sandboxes keep every core, as do all containers where the policy is `none`.
"""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path

from evenload.agent.probes.files import ProbeError, first_line

_MAX_CPU = 1 << 14


def pinned_cores(cgroup_root: Path, guaranteed: Mapping[str, str], others: Mapping[str, str]) -> dict[str, int]:
    """By uid. The pods are given by uid, each with the path of its cgroup within a hierarchy."""
    v1 = os.path.exists(cgroup_root / "cpuset/cpuset.cpus")
    top, name = (f"{cgroup_root}/cpuset", "cpuset.cpus") if v1 else (str(cgroup_root), "cpuset.cpus.effective")
    everything = _cpus(f"{top}/{name}")

    def confined(path: str) -> Iterator[frozenset[int]]:
        try:
            containers = os.listdir(f"{top}/{path}")
        except OSError:
            return
        for container in containers:
            if os.path.isdir(directory := f"{top}/{path}/{container}") and (cpus := _cpus(f"{directory}/{name}")):
                yield from (cpus,) if cpus < everything else ()

    candidates = {uid: sets for uid, path in guaranteed.items() if (sets := list(confined(path)))}
    if not candidates:
        return {}
    shared = next((cpus for path in others.values() for cpus in confined(path)), frozenset())
    own = {uid: {cpu for cpus in sets if cpus.isdisjoint(shared) for cpu in cpus} for uid, sets in candidates.items()}
    return {uid: len(cpus) for uid, cpus in own.items() if cpus}


def _cpus(path: str) -> frozenset[int]:
    """From a list such as `0-2,6`. Empty if it cannot be read."""
    try:
        spans = [span.split(b"-") for span in b"".join(first_line(path)).split(b",")]
        return frozenset(cpu for span in spans for cpu in range(int(span[0]), min(int(span[-1]), _MAX_CPU) + 1))
    except (ProbeError, ValueError):
        return frozenset()
