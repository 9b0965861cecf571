"""Counts, on each node, the pods that a selector takes."""

from collections.abc import Iterable, Iterator

import numpy as np

from evenload.placement.index.containers import Groups, Recent
from evenload.placement.index.node_table import Integers, NodeTable
from evenload.placement.index.selector_index import SelectorIndex
from evenload.placement.labels import Selector
from evenload.placement.pod import Pod
from evenload.placement.spec.peers import Namespaces, PodSelector

_MAX_TALLIES = 1024  # 20 MiB at 5,000 nodes; a dropped tally is rebuilt from the pods that carry its label
_MAX_KEYS = 16  # indexed label keys in one namespace

_Placed = tuple[Pod, str]  # with its node's name


class _Namespace:
    """One namespace's pods. Only label keys that selectors ask about are indexed: many others differ for every pod."""

    def __init__(self) -> None:
        self.pods: dict[str, _Placed] = {}
        self._by_key: Recent[str, Groups[str, str, _Placed]] = Recent(_MAX_KEYS)

    def add(self, pod: Pod, node_name: str) -> None:
        placed = self.pods[pod.uid] = (pod, node_name)
        for key, by_value in self._by_key.items():
            if key in pod.labels:
                by_value.add(pod.labels[key], pod.uid, placed)

    def remove(self, pod: Pod) -> None:
        del self.pods[pod.uid]
        for key, by_value in self._by_key.items():
            if key in pod.labels:
                by_value.discard(pod.labels[key], pod.uid)

    def candidates(self, selector: Selector) -> Iterable[_Placed]:
        choices = [
            [self._by_value(key).members(value) for value in values]
            for key, operator, values in selector
            if operator == "In"
        ]
        fewest = min(choices, key=lambda groups: sum(map(len, groups)), default=[self.pods])
        return (placed for group in fewest for placed in group.values())

    def _by_value(self, key: str) -> Groups[str, str, _Placed]:
        def build() -> Groups[str, str, _Placed]:
            by_value: Groups[str, str, _Placed] = Groups()
            for uid, placed in self.pods.items():
                if key in placed[0].labels:
                    by_value.add(placed[0].labels[key], uid, placed)
            return by_value

        return self._by_key.recall(key, build)


class PodLabels:
    """The first question about a selector counts its pods; after that each pod that comes or goes updates the tally."""

    def __init__(self, table: NodeTable, namespaces: Namespaces) -> None:
        self._table = table
        self._namespaces = namespaces
        self._pods: dict[str, _Namespace] = {}
        self._forget_tallies()

    def __bool__(self) -> bool:
        return bool(self._pods)

    def _forget_tallies(self) -> None:
        self._layout = self._table.layout
        self._tallied: SelectorIndex[PodSelector] = SelectorIndex()
        self._tallies: Recent[PodSelector, Integers] = Recent(_MAX_TALLIES, self._tallied.discard)

    def namespace_changed(self) -> None:
        for selector in [each for each in self._tallies if any(scope.selector for scope in each.scopes)]:
            del self._tallies[selector]
            self._tallied.discard(selector)

    def add(self, pod: Pod, node_name: str) -> None:
        if pod.namespace not in self._pods:
            self._pods[pod.namespace] = _Namespace()
        self._pods[pod.namespace].add(pod, node_name)
        self._update_tallies(pod, node_name, 1)

    def remove(self, pod: Pod, node_name: str) -> None:
        namespace = self._pods[pod.namespace]
        namespace.remove(pod)
        if not namespace.pods:
            del self._pods[pod.namespace]
        self._update_tallies(pod, node_name, -1)

    def _update_tallies(self, pod: Pod, node_name: str, change: int) -> None:
        if self._tallies and self._layout == self._table.layout and node_name in self._table.slot:
            for selector in self._tallied.candidates(pod.labels, pod.namespace):
                if selector.matches(pod, self._namespaces):
                    self._tallies[selector][self._table.slot[node_name]] += change

    def count(self, selector: PodSelector) -> Integers:
        """The array is shared: read it at once, and do not change it."""
        if self._layout != self._table.layout:
            self._forget_tallies()
        return self._tallies.recall(selector, lambda: self._start_tally(selector))

    def _start_tally(self, selector: PodSelector) -> Integers:
        self._tallied.add_for_pods(selector, selector)
        slots = [self._table.slot[name] for name in self._nodes_of(selector) if name in self._table.slot]
        return np.bincount(np.array(slots, dtype=np.intp), minlength=len(self._table.nodes)).astype(np.int32)

    def _nodes_of(self, selector: PodSelector) -> Iterator[str]:
        first = selector.scopes[0]
        for name in first.names if first.selector is None else self._pods:
            if name in self._pods and first.includes(name, self._namespaces):
                for pod, node_name in self._pods[name].candidates(selector.labels):
                    if selector.matches(pod, self._namespaces):
                        yield node_name
