"""Which pods are on which node, from the moment each is chosen, and so where every node stands. Pure.

The agents weigh the pods against what they measure. The operator adds only what it has placed since their last answer.
"""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from evenload.agent_client.interface import Contact
from evenload.load.history import History, runs_to_completion
from evenload.load.meter import Terms
from evenload.load.work import DEFAULT_HZ, FASTEST_HZ, PodEntry, Usage, entry_for, within_clock_range
from evenload.placement.cluster import Cluster
from evenload.placement.fitting.board import Standing
from evenload.placement.node import Node
from evenload.placement.pod import Pod
from evenload.scheduling.ledger.node_account import READING_TRUSTED_SECONDS, Charge, NodeAccount

_BEYOND_ALLOCATABLE = 2.0  # a pod may use the reserved cores too, and its times are known only to the second
_CORES_OF_AN_UNKNOWN_NODE = 512.0


class ClusterLedger:
    def __init__(self, cluster: Cluster, horizon: float) -> None:
        self.mean_hz = DEFAULT_HZ
        self.accounts: defaultdict[str, NodeAccount] = defaultdict(NodeAccount)
        self.charges: dict[str, Charge] = {}
        self._cluster = cluster
        self._horizon = horizon
        self._history = History()

    def demand(self, pod: Pod) -> float:
        return self._entry(pod).demand(self.mean_hz, self._horizon)

    def peak(self, pod: Pod) -> float:
        """What the cores that the pod holds would do in a horizon, or 0 where its demand is the better guide."""
        entry, core = self._entry(pod), self.mean_hz * self._horizon
        if entry.cycles is None or entry.cycles >= entry.cores * core:
            return entry.cores * core
        # Less than a core is requested as a share, and says nothing of how fast declared work is done.
        held = min(pod.work.request_cores, entry.cores)
        return held * core if held >= 1 and 0 < entry.cycles < held * core else 0.0

    def add(self, pod: Pod, node: str) -> None:
        old = self.charges.get(pod.uid)
        if old is not None and old.node != node:
            self.remove(pod.uid)
        entry = old.entry if old is not None and old.pod.work == pod.work else self._entry(pod)
        charge = self.charges[pod.uid] = Charge(pod, node, entry, entry.demand(self.mean_hz, self._horizon))
        self.accounts[node].add(charge)

    def remove(self, uid: str) -> Charge | None:
        """Safe to call twice."""
        charge = self.charges.pop(uid, None)
        if charge is not None:
            self.accounts[charge.node].remove(uid)
            self.close_if_gone(charge.node)
        return charge

    def close_if_gone(self, node: str) -> None:
        if node not in self._cluster.slot and not self.accounts[node].charges:
            del self.accounts[node]

    def learn(self, pod: Pod, usage: Usage) -> None:
        if not self._is_possible(usage):
            return
        # A Job's pod that was deleted half way says little about the next.
        if pod.owner is not None and not (pod.deleting and runs_to_completion(pod.owner)):
            self._history.record(pod.namespace, pod.owner, usage)

    def update_mean_clock(self, live: Mapping[str, Contact]) -> None:
        nodes = (node for node in self._cluster.nodes if node is not None)
        rates = [hz for node in nodes if (hz := node.hz or (live[node.name].hz if node.name in live else None))]
        if rates:
            self.mean_hz = sum(map(within_clock_range, rates)) / len(rates)

    def terms(self, node: Node) -> Terms:
        return Terms(node.cores, node.hz and within_clock_range(node.hz), self.mean_hz, self._horizon)

    def clock(self, node: Node) -> tuple[float, str]:
        reading = self.accounts[node.name].reading
        return self.terms(node).clock(*((reading.hz, reading.hz_source) if reading else (None, "")))

    def capacity(self, node: Node) -> float:
        return node.cores * self.clock(node)[0] * self._horizon

    def is_read(self, node: str, live: Mapping[str, Contact], now: float) -> bool:
        account = self.accounts[node]
        return node in live and account.reading is not None and now - account.read_at < READING_TRUSTED_SECONDS

    def standing(self, live: Mapping[str, Contact], now: float, level: float = 0.0) -> Standing:
        """A node without a reading counts as no cooler than the `level` or the hottest read node, whichever is less."""
        size = len(self._cluster.nodes)
        capacity, utilization, pods, cores = [1.0] * size, [0.0] * size, [0.0] * size, [0.0] * size
        unread, hottest = [], 0.0
        for slot, node in enumerate(self._cluster.nodes):
            if node is None:
                continue
            account = self.accounts[node.name]
            pods[slot], cores[slot] = len(account.charges), node.cores
            if account.reading is not None and self.is_read(node.name, live, now):
                capacity[slot] = account.reading.capacity
                utilization[slot] = account.level - (account.budget - account.assigned) / capacity[slot]
                hottest = max(hottest, utilization[slot])
            else:
                capacity[slot] = self.capacity(node) or 1.0
                utilization[slot] = account.cautious_load(now) / capacity[slot]
                unread.append(slot)
        for slot in unread:
            utilization[slot] = max(utilization[slot], min(level, hottest))
        speed = np.array(capacity) / np.maximum(np.array(cores) * self.mean_hz * self._horizon, 1.0)
        return Standing(np.array(capacity), np.array(utilization), np.array(pods, dtype=float), speed)

    def _is_possible(self, usage: Usage) -> bool:
        """Usage that is read back from a pod may be forged. What no node here could have run teaches nothing."""
        widest = max((node.cores for node in self._cluster.nodes if node), default=_CORES_OF_AN_UNKNOWN_NODE)
        most_cpu_seconds = _BEYOND_ALLOCATABLE * widest * max(usage.wall_seconds, 1.0)
        return 0 <= usage.cpu_seconds <= most_cpu_seconds and 0 <= usage.cycles < (usage.cpu_seconds + 1) * FASTEST_HZ

    def _entry(self, pod: Pod) -> PodEntry:
        entry = entry_for(pod.uid, pod.work, self.mean_hz)
        if entry.cycles is None and pod.owner is not None:
            return self._history.estimate(pod.uid, pod.namespace, pod.owner) or entry
        return entry
