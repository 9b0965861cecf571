"""CPU time from a cgroup hierarchy, v1 or v2. A cgroup's counter includes its descendants, and leaves out steal."""

import os
from pathlib import Path

from evenload.agent.probes.files import ProbeError, counts

_V1_DIRECTORIES = ("cpuacct", "cpu,cpuacct", "cpuacct,cpu")


class CgroupProbe:
    def __init__(self, root: Path) -> None:
        """`root` is the node's /sys/fs/cgroup. On a hybrid system v1 is used, since that is where the kubelet works."""
        v1 = next((root / name for name in _V1_DIRECTORIES if os.path.exists(root / name / "cpuacct.usage")), None)
        if v1 is None and not os.path.exists(root / "cpu.stat"):
            raise ProbeError(
                f"{root} has neither cpu.stat (cgroup v2) nor cpuacct/cpuacct.usage (cgroup v1): "
                "is the node's /sys/fs/cgroup mounted there?"
            )
        self._v1 = v1 is not None
        self.top = str(v1 or root)
        self.source = "cgroup-v1" if v1 else "cgroup-v2"
        # Only the kernel's true root has release_agent (v1), and it alone lacks cgroup.type (v2).
        self.nested = not os.path.exists(v1 / "release_agent") if v1 else os.path.exists(root / "cgroup.type")
        self.cpu_seconds()

    def cpu_seconds(self) -> float:
        return self.cpu_seconds_of(self.top)

    def cpu_seconds_of(self, directory: str) -> float:
        if self._v1:
            return counts(f"{directory}/cpuacct.usage", None, 1)[0] / 1e9
        return counts(f"{directory}/cpu.stat", b"usage_usec", 1)[0] / 1e6
