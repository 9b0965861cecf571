"""The agent's `Meter`: feeds the probes' counters to the node's ledger. It has no timer: call `sample` each second."""

import logging
import time
from collections.abc import Callable
from pathlib import Path

from evenload.agent.probes import ProbeChoice, ProbeError, choose_probes
from evenload.agent.probes.clock_rate import clock_rate
from evenload.load.node_ledger import NodeLedger

log = logging.getLogger(__name__)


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
        self._failing = False
        super().__init__(clock, *clock_rate(proc_root, sys_root), load_source)
        self.sample()

    def sample(self) -> None:
        """A failure is logged once and skipped. If it lasts, the node has no reading, rather than one of 0%."""
        try:
            counters = self._node.cpu_seconds(), {} if self._pods is None else self._pods.cpu_seconds()
        except ProbeError as error:
            if not self._failing:
                log.warning("CPU use cannot be measured: %s", error)
            self._failing = True
            return
        if self._failing:
            log.info("CPU use is being measured again")
        self._failing = False
        self.observe(*counters)
