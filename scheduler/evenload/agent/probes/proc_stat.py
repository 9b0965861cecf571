"""The whole kernel's CPU time, from /proc/stat. It needs no mount, but cannot tell apart nodes that share a kernel."""

import os
from pathlib import Path

from evenload.agent.probes.files import counts


class ProcStatProbe:
    source = "proc-stat"

    def __init__(self, proc_root: Path) -> None:
        self._path = str(proc_root / "stat")
        self._ticks_per_second = os.sysconf("SC_CLK_TCK")
        self.cpu_seconds()

    def cpu_seconds(self) -> float:
        # The guest columns that follow are already inside user and nice. Stolen time is time that no pod can have.
        user, nice, system, _idle, _iowait, irq, softirq, steal = counts(self._path, b"cpu", 8)
        return (user + nice + system + irq + softirq + steal) / self._ticks_per_second
