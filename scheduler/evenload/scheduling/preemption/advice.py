"""The sentence for a pod that preemption would have helped, had it been allowed. Pure. Internal."""

from collections.abc import Callable, Hashable, Sequence

from evenload.placement.cluster import Cluster
from evenload.placement.kinds import Kinds
from evenload.placement.pod import Pod
from evenload.placement.preemption.search import make_room, would_help
from evenload.placement.preemption.terms import Terms

_VALUES = ("none", "own", "all")
_GOOD_FOR_SECONDS = 5.0  # parked pods are tried several times a second, and nothing but a sentence depends on this


class Advice:
    def __init__(self, cluster: Cluster, setting: str, terms: Callable[[int, str], Terms]) -> None:
        self._cluster = cluster
        self._setting = setting
        self._terms = terms
        self._known: dict[Hashable, str] = {}
        self._known_until = 0.0

    def sentence(self, pods: Sequence[Pod], needed: int, now: float) -> str:
        """Empty if no wider setting would help."""
        if now >= self._known_until:
            self._known, self._known_until = {}, now + _GOOD_FOR_SECONDS
        key = tuple(map(Kinds(pods, self._cluster, rules_only=True).of, pods)), needed
        if key not in self._known:
            wider = _VALUES[_VALUES.index(self._setting) + 1 :]
            value = next((value for value in wider if self._helps(pods, needed, value, now)), None)
            self._known[key] = "" if value is None else self._wording(value)
        return self._known[key]

    def _helps(self, pods: Sequence[Pod], needed: int, value: str, now: float) -> bool:
        terms = self._terms(min(pod.priority for pod in pods), value)
        if len(pods) == 1:
            return would_help(pods[0], self._cluster, terms)
        made = make_room(pods, needed, self._cluster, terms, now)
        return made is not None and any(choice.victims for choice in made)

    def _wording(self, value: str) -> str:
        return (
            f" Preempting pods of lower priority would make room, but preemption.victims is {self._setting}; "
            f"set it to {value} to allow that."
        )
