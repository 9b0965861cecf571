"""What a pod asks of other pods: affinity, anti-affinity and topology spread."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from evenload.placement import fields
from evenload.placement.errors import NotUnderstoodError, quoted
from evenload.placement.fields import Json
from evenload.placement.labels import Requirement, Selector, check_known, parse_selector, selects
from evenload.placement.spec.node_constraints import PREFERRED, REQUIRED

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


def parse_peers(spec: Json, namespace: str, labels: Mapping[str, str]) -> Peers:
    affinity = fields.mapping(spec, "affinity", "spec.")
    required: dict[int, tuple[PodTerm, ...]] = {}
    preferred = []
    for key, sign in (("podAffinity", 1), ("podAntiAffinity", -1)):
        rules, path = fields.mapping(affinity, key, "spec.affinity."), f"spec.affinity.{key}."
        check_known(rules, path, REQUIRED, PREFERRED)
        required[sign] = tuple(_term(raw, at, namespace, labels) for raw, at in fields.each(rules, REQUIRED, path))
        for raw, at in fields.each(rules, PREFERRED, path):
            term = _term(fields.mapping(raw, "podAffinityTerm", at), f"{at}podAffinityTerm.", namespace, labels)
            preferred.append((term, sign * fields.bounded(raw, "weight", at, 0, 100)))

    spreads: dict[str, list[Spread]] = {"DoNotSchedule": [], "ScheduleAnyway": []}
    for raw, at in fields.each(spec, "topologySpreadConstraints", "spec."):
        spreads[_choice(raw, "whenUnsatisfiable", at, *spreads)].append(_spread(raw, at, namespace, labels))

    wanted = required[1]
    companions = PodSelector(
        tuple(requirement for term in wanted for requirement in term.selector.labels),
        tuple(scope for term in wanted for scope in term.selector.scopes),
    )
    return Peers(
        companions=companions if wanted else None,
        anti_affinity=required[-1],
        preferred=tuple((term, weight) for term, weight in preferred if weight),
        affinity=wanted,
        hard_spread=tuple(spreads["DoNotSchedule"]),
        soft_spread=tuple(spreads["ScheduleAnyway"]),
    )


def _choice(raw: Json, key: str, path: str, default: str, *others: str) -> str:
    value = fields.text(raw, key, path) or default
    if value != default and value not in others:
        raise NotUnderstoodError(path + key, f"the value {quoted(value)} is not known")
    return value


def _own_values(raw: Json, key: str, path: str, operator: str, labels: Mapping[str, str]) -> Selector:
    keys = fields.texts(raw, key, path)
    return tuple(Requirement(name, operator, frozenset([labels[name]])) for name in keys if name in labels)


def _term(raw: Json, path: str, namespace: str, labels: Mapping[str, str]) -> PodTerm:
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


def _spread(raw: Json, path: str, namespace: str, labels: Mapping[str, str]) -> Spread:
    policies = ("whenUnsatisfiable", "nodeAffinityPolicy", "nodeTaintsPolicy")
    check_known(raw, path, *_TERM_FIELDS, *policies, "maxSkew", "minDomains")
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
        counts_itself=selector is not None and selects(selector, labels),
        min_domains=fields.bounded(raw, "minDomains", path, 1, default=1),
        honours_affinity=_choice(raw, "nodeAffinityPolicy", path, "Honor", "Ignore") == "Honor",
        honours_taints=_choice(raw, "nodeTaintsPolicy", path, "Ignore", "Honor") == "Honor",
    )
