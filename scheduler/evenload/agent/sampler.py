"""The agent's `Meter`: feeds the probes' counters to the node's ledger. It has no timer: call `sample` each second."""

import logging
import time
from collections.abc import Callable
from pathlib import Path

from evenload.agent.probes import ProbeChoice, ProbeError, choose_probes
from evenload.agent.probes.cgroup import CgroupProbe
from evenload.agent.probes.clock_rate import clock_rate
from evenload.agent.probes.memory import PodMemory, cgroup_memory_bytes, machine_memory_bytes
from evenload.agent.probes.pinned_cores import pinned_cores
from evenload.load.node_ledger import NodeLedger

log = logging.getLogger(__name__)

_SAMPLES_PER_CPUSET_CHECK = 5  # cpusets change only as pods come and go


class Sampler(NodeLedger):
    def __init__(
        self,
        cgroup_root: Path,
        proc_root: Path,
        sys_root: Path,
        probe: ProbeChoice = "auto",
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        """Raises `ProbeError` when the chosen probe cannot work on this node."""
        self._node, self._pods = choose_probes(cgroup_root, proc_root, probe)
        load_source = self._node.source
        if self._pods is not None and self._pods.source != self._node.source:
            load_source += f"+{self._pods.source}"
        self._memory = None if self._pods is None else PodMemory.find(cgroup_root, self._pods.path)
        self._failing = False
        self._cgroup_root, self._proc_root = cgroup_root, proc_root
        self._shares_a_kernel = isinstance(self._node, CgroupProbe) and self._node.nested
        self._samples = 0
        super().__init__(clock, *clock_rate(proc_root, sys_root), load_source)
        self.sample()

    def sample(self) -> None:
        """A failure is logged once and skipped. If it lasts, the node has no reading, rather than one of 0%."""
        try:
            counters = self._node.cpu_seconds(), {} if self._pods is None else self._pods.cpu_seconds()
            if self._pods is not None and self._samples % _SAMPLES_PER_CPUSET_CHECK == 0:
                self.pinned_cores = pinned_cores(self._cgroup_root, *self._pods.paths())
        except ProbeError as error:
            if not self._failing:
                log.warning("CPU use cannot be measured: %s", error)
            self._failing = True
            return
        if self._failing:
            log.info("CPU use is being measured again")
        self._failing = False
        self._samples += 1
        self.memory_bytes = (
            cgroup_memory_bytes(self._cgroup_root) if self._shares_a_kernel else machine_memory_bytes(self._proc_root)
        )
        if self._pods is None or self._memory is None:
            self.observe(*counters)
        else:
            self.observe(*counters, *self._memory.read(self._pods.last_seen, counters[1]))
