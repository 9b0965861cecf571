"""What a pod asks of a node itself: labels, name and taints."""

from typing import NamedTuple

from evenload.placement import fields
from evenload.placement.fields import Json
from evenload.placement.labels import Selector, check_known, equal_to, parse_requirements, understood

REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"
PREFERRED = "preferredDuringSchedulingIgnoredDuringExecution"


class Taint(NamedTuple):
    key: str
    value: str
    effect: str


class Toleration(NamedTuple):
    key: str
    operator: str
    value: str
    effect: str

    def tolerates(self, taint: Taint) -> bool:
        if self.effect not in ("", taint.effect) or self.key not in ("", taint.key):
            return False
        return self.operator == "Exists" or (self.operator in ("", "Equal") and self.value == taint.value)


class NodeTerm(NamedTuple):
    labels: Selector
    name: Selector = ()  # from matchFields


NodeTerms = tuple[NodeTerm, ...]  # any may hold, so none at all take no node
ANY_NODE: NodeTerms = (NodeTerm(()),)


class NodeConstraints(NamedTuple):
    required: NodeTerms = ANY_NODE  # with the nodeSelector folded into each term
    preferred: tuple[tuple[NodeTerm, int], ...] = ()  # with weights
    tolerations: tuple[Toleration, ...] = ()

    def tolerates(self, taint: Taint) -> bool:
        return any(toleration.tolerates(taint) for toleration in self.tolerations)


def parse_node_constraints(spec: Json) -> NodeConstraints:
    path = "spec.affinity.nodeAffinity."
    affinities = fields.mapping(spec, "affinity", "spec.")
    check_known(affinities, "spec.affinity.", "nodeAffinity", "podAffinity", "podAntiAffinity")
    affinity = fields.mapping(affinities, "nodeAffinity", "spec.affinity.")
    check_known(affinity, path, REQUIRED, PREFERRED)
    selector = equal_to(fields.text_map(spec, "nodeSelector", "spec."))
    required = tuple(NodeTerm(selector + term.labels, term.name) for term in parse_node_terms(affinity, REQUIRED, path))
    preferred = understood(_parse_preference, fields.each(affinity, PREFERRED, path), [])
    tolerations = tuple(
        Toleration(*(fields.text(raw, key, at) for key in Toleration._fields))
        for raw, at in fields.each(spec, "tolerations", "spec.")
    )
    return NodeConstraints(
        required, tuple((term, weight) for term, weight in preferred if term and weight), tolerations
    )


def _parse_preference(raw: Json, path: str) -> tuple[NodeTerm | None, int]:
    term = _parse_term(fields.mapping(raw, "preference", path), f"{path}preference.")
    return term, fields.bounded(raw, "weight", path, 0, 100)


def parse_node_terms(obj: Json, key: str, path: str) -> NodeTerms:
    """A NodeSelector, less the terms that match nothing."""
    if obj.get(key) is None:
        return ANY_NODE
    selector, at = fields.mapping(obj, key, path), f"{path}{key}."
    check_known(selector, at, "nodeSelectorTerms")
    terms = (_parse_term(raw, term_path) for raw, term_path in fields.each(selector, "nodeSelectorTerms", at))
    return tuple(term for term in terms if term)


def _parse_term(raw: Json, path: str) -> NodeTerm | None:
    """None for a term that is empty or invalid: Kubernetes lets those match nothing."""
    check_known(raw, path, "matchExpressions", "matchFields")
    labels = parse_requirements(raw, "matchExpressions", path)
    name = parse_requirements(raw, "matchFields", path)
    valid = all(requirement.is_valid() for requirement in labels) and all(
        key == "metadata.name" and operator in ("In", "NotIn") and len(values) == 1 for key, operator, values in name
    )
    return NodeTerm(labels, name) if valid and (labels or name) else None
