"""What a pod asks of other pods: affinity, anti-affinity and topology spread."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from evenload.placement import fields
from evenload.placement.errors import NotUnderstoodError
from evenload.placement.fields import Json
from evenload.placement.labels import Requirement, Selector, check_known, parse_selector, selects, understood
from evenload.placement.spec.node_constraints import PREFERRED, REQUIRED
from evenload.text import quoted

_TERM_FIELDS = ("labelSelector", "topologyKey", "matchLabelKeys")


class Labelled(Protocol):
    @property
    def namespace(self) -> str: ...
    @property
    def labels(self) -> Mapping[str, str]: ...
    @property
    def deleting(self) -> bool: ...


class Namespaces(Protocol):
    def namespace_labels(self, name: str) -> Mapping[str, str]: ...


class Scope(NamedTuple):
    """The named namespaces, and those that the selector takes."""

    names: frozenset[str]
    selector: Selector | None = None

    def includes(self, namespace: str, cluster: Namespaces) -> bool:
        if namespace in self.names:
            return True
        return self.selector is not None and selects(self.selector, cluster.namespace_labels(namespace))


class PodSelector(NamedTuple):
    labels: Selector
    scopes: tuple[Scope, ...]  # a pod must be in all of them
    skips_deleting: bool = False

    def matches(self, pod: Labelled, cluster: Namespaces) -> bool:
        return (
            selects(self.labels, pod.labels)
            and not (self.skips_deleting and pod.deleting)
            and all(scope.includes(pod.namespace, cluster) for scope in self.scopes)
        )


NO_POD = PodSelector((), (Scope(frozenset()),))


class PodTerm(NamedTuple):
    selector: PodSelector
    topology_key: str


class Spread(NamedTuple):
    selector: PodSelector
    topology_key: str
    max_skew: int
    counts_itself: bool
    min_domains: int = 1
    honours_affinity: bool = True
    honours_taints: bool = False


class Peers(NamedTuple):
    companions: PodSelector | None = None  # the pods that match every term of the required affinity
    anti_affinity: tuple[PodTerm, ...] = ()
    preferred: tuple[tuple[PodTerm, int], ...] = ()  # anti-affinity has negative weights
    affinity: tuple[PodTerm, ...] = ()
    hard_spread: tuple[Spread, ...] = ()
    soft_spread: tuple[Spread, ...] = ()


class OwnLabels:
    """The labels of the pod being parsed. It notes the keys that were asked for, since only those can matter."""

    def __init__(self, labels: Mapping[str, str]) -> None:
        self._labels = labels
        self.asked: set[str] = set()

    def pick(self, keys: Sequence[str]) -> dict[str, str]:
        self.asked.update(keys)
        return {key: self._labels[key] for key in keys if key in self._labels}


def parse_peers(spec: Json, namespace: str, labels: OwnLabels, unknown: list[str]) -> Peers:
    """Terms that are not understood are left out, and the hard ones among them are added to `unknown`."""

    def term(raw: Json, path: str) -> PodTerm:
        return _term(raw, path, namespace, labels)

    def weighted(raw: Json, path: str) -> tuple[PodTerm, int]:
        weight = fields.bounded(raw, "weight", path, 0, 100)
        return term(fields.mapping(raw, "podAffinityTerm", path), f"{path}podAffinityTerm."), weight

    def spread(raw: Json, path: str) -> Spread:
        return _spread(raw, path, namespace, labels)

    affinity = fields.mapping(spec, "affinity", "spec.")
    required: dict[int, tuple[PodTerm, ...]] = {}
    preferred = []
    for key, sign in (("podAffinity", 1), ("podAntiAffinity", -1)):
        rules, path = fields.mapping(affinity, key, "spec.affinity."), f"spec.affinity.{key}."
        understood(lambda raw, at: check_known(raw, at, REQUIRED, PREFERRED), [(rules, path)], unknown)
        required[sign] = tuple(understood(term, fields.each(rules, REQUIRED, path), unknown))
        preferred += [
            (each, sign * weight) for each, weight in understood(weighted, fields.each(rules, PREFERRED, path), [])
        ]

    spreads = fields.each(spec, "topologySpreadConstraints", "spec.")
    soft = [entry for entry in spreads if entry[0].get("whenUnsatisfiable") == "ScheduleAnyway"]
    hard = [entry for entry in spreads if entry not in soft]
    wanted = required[1]
    companions = PodSelector(
        tuple(requirement for each in wanted for requirement in each.selector.labels),
        tuple(scope for each in wanted for scope in each.selector.scopes),
    )
    return Peers(
        companions=companions if wanted else None,
        anti_affinity=required[-1],
        preferred=tuple((each, weight) for each, weight in preferred if weight),
        affinity=wanted,
        hard_spread=tuple(understood(spread, hard, unknown)),
        soft_spread=tuple(understood(spread, soft, [])),
    )


def _choice(raw: Json, key: str, path: str, default: str, *others: str) -> str:
    value = fields.text(raw, key, path) or default
    if value != default and value not in others:
        raise NotUnderstoodError(path + key, f"the value {quoted(value)} is not known")
    return value


def _own_values(raw: Json, key: str, path: str, operator: str, labels: OwnLabels) -> Selector:
    own = labels.pick(fields.texts(raw, key, path))
    return tuple(Requirement(name, operator, frozenset([value])) for name, value in own.items())


def _term(raw: Json, path: str, namespace: str, labels: OwnLabels) -> PodTerm:
    check_known(raw, path, *_TERM_FIELDS, "mismatchLabelKeys", "namespaces", "namespaceSelector")
    topology_key = fields.required_text(raw, "topologyKey", path)
    selector = parse_selector(raw, "labelSelector", path)
    if selector is None:
        return PodTerm(NO_POD, topology_key)
    own = _own_values(raw, "matchLabelKeys", path, "In", labels)
    own += _own_values(raw, "mismatchLabelKeys", path, "NotIn", labels)
    # The API server merges these in when it creates the pod, and its values stand even if the labels change later.
    merged = {(requirement.key, requirement.operator) for requirement in selector}
    selector += tuple(requirement for requirement in own if (requirement.key, requirement.operator) not in merged)
    scope = Scope(frozenset(fields.texts(raw, "namespaces", path)), parse_selector(raw, "namespaceSelector", path))
    if not scope.names and scope.selector is None:
        scope = Scope(frozenset([namespace]))
    return PodTerm(PodSelector(selector, (scope,)), topology_key)


def _spread(raw: Json, path: str, namespace: str, labels: OwnLabels) -> Spread:
    policies = ("whenUnsatisfiable", "nodeAffinityPolicy", "nodeTaintsPolicy")
    check_known(raw, path, *_TERM_FIELDS, *policies, "maxSkew", "minDomains")
    _choice(raw, "whenUnsatisfiable", path, "DoNotSchedule", "ScheduleAnyway")
    selector = parse_selector(raw, "labelSelector", path)
    if selector is not None:
        own = _own_values(raw, "matchLabelKeys", path, "In", labels)
        selector += tuple(requirement for requirement in own if requirement not in selector)
    return Spread(
        selector=PodSelector(selector, (Scope(frozenset([namespace])),), skips_deleting=True)
        if selector is not None
        else NO_POD,
        topology_key=fields.required_text(raw, "topologyKey", path),
        max_skew=fields.bounded(raw, "maxSkew", path, 1),
        counts_itself=selector is not None and selects(selector, labels.pick([each.key for each in selector])),
        min_domains=fields.bounded(raw, "minDomains", path, 1, default=1),
        honours_affinity=_choice(raw, "nodeAffinityPolicy", path, "Honor", "Ignore") == "Honor",
        honours_taints=_choice(raw, "nodeTaintsPolicy", path, "Ignore", "Honor") == "Honor",
    )
