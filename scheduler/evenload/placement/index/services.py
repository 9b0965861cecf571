"""The selectors of Services, which tell of replicas that have no controller in common. Internal."""

from collections.abc import Collection, Sequence

from evenload.placement import fields
from evenload.placement.fields import Json
from evenload.placement.index.containers import Recent, replace_entry
from evenload.placement.index.selector_index import SelectorIndex
from evenload.placement.labels import Labels, Selector, equal_to, selects
from evenload.placement.pod import Pod
from evenload.placement.spec.peers import PodSelector, Scope

_MOST_FOR_A_POD = 4  # each costs time whenever the pod is scored
_MAX_ANSWERS = 512

_Key = tuple[str, str]  # namespace and name
_Named = tuple[str, PodSelector]


def parse_service(obj: Json) -> Selector | None:
    """None for a Service that selects no pods."""
    spec = fields.mapping(obj, "spec", "")
    selector = equal_to(fields.text_map(spec, "selector", "spec."))
    return selector if selector and fields.text(spec, "type", "spec.") != "ExternalName" else None


class Services:
    def __init__(self) -> None:
        self._selectors: dict[_Key, Selector] = {}
        self._index: SelectorIndex[_Key] = SelectorIndex()
        self.keys: Collection[str] = self._index.keys  # of the labels that they read
        self._answers: Recent[tuple[str, Labels], list[_Named]] = Recent(_MAX_ANSWERS)

    def set(self, key: _Key, selector: Selector | None) -> bool:
        """Always false: a Service makes room for no pod, so no waiting pod needs to hear of it."""
        if replace_entry(self._selectors, key, selector) != selector:
            self._answers.clear()
            self._index.discard(key)
            if selector is not None:
                self._index.add(key, [selector], [key[0]])
        return False

    def selecting(self, pod: Pod) -> Sequence[_Named]:
        """The different selectors that take the pod, each with the name of a Service that has it."""
        if not self._selectors:
            return ()
        return self._answers.recall((pod.namespace, pod.shape.labels), lambda: self._find(pod))

    def _find(self, pod: Pod) -> list[_Named]:
        names: dict[Selector, str] = {}
        for key in sorted(self._index.candidates(pod.labels, pod.namespace)):
            if selects(self._selectors[key], pod.labels):
                names.setdefault(self._selectors[key], key[1])
        scopes = (Scope(frozenset([pod.namespace])),)
        found = [(name, PodSelector(selector, scopes, skips_deleting=True)) for selector, name in names.items()]
        return found[:_MOST_FOR_A_POD]
