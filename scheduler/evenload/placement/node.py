"""A node, reduced to what placement reads. Heartbeats are left out, and so are conditions other than Ready."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from evenload import names
from evenload.placement import fields
from evenload.placement.annotations import read_number
from evenload.placement.fields import Json
from evenload.placement.labels import parse_labels
from evenload.placement.slips import key_slips
from evenload.placement.spec.images import Image, parse_node_images
from evenload.placement.spec.mobility import node_keeps_pods
from evenload.placement.spec.node_constraints import Taint


@dataclass(frozen=True, slots=True)
class Node:
    name: str
    labels: Mapping[str, str]
    cores: float  # allocatable
    hz: float | None  # overrides the agent's probe
    warnings: tuple[str, ...]
    allocatable: Mapping[str, int] = field(hash=False)  # CPU in millicores
    taints: tuple[Taint, ...]
    cordoned: bool
    features: frozenset[str]
    ready: bool = True  # false only if the node says so: one in a manifest often has no conditions
    images: tuple[Image, ...] = field(default=(), compare=False)  # they change often, and change no rule's verdict
    keeps_pods: bool = False  # it is marked not to be disturbed


def parse_node(obj: Json) -> Node:
    """Raises `ObjectError`."""
    return fields.parse_object("Node", obj, _parse, namespaced=False)


def _parse(obj: Json) -> Node:
    metadata, spec, status = (fields.mapping(obj, key, "") for key in ("metadata", "spec", "status"))
    labels = parse_labels(metadata.get("labels"))
    warnings = key_slips("Node", metadata)
    annotations = fields.mapping(metadata, "annotations", "metadata.")
    hz = read_number(annotations, names.CPU_HZ, warnings)
    allocatable = fields.amounts(status, "capacity" if status.get("allocatable") is None else "allocatable", "status.")
    return Node(
        name=fields.required_text(metadata, "name", "metadata."),
        labels=labels,
        cores=allocatable.get("cpu", 0) / 1000,
        hz=hz or read_number(labels, names.CPU_HZ, warnings, "label"),
        warnings=tuple(warnings),
        allocatable=allocatable,
        taints=tuple(
            Taint(
                fields.required_text(raw, "key", at),
                fields.text(raw, "value", at),
                fields.required_text(raw, "effect", at),
            )
            for raw, at in fields.each(spec, "taints", "spec.")
        ),
        cordoned=fields.flag(spec, "unschedulable", "spec."),
        features=_parse_features(status.get("declaredFeatures")),
        ready=not any(
            raw.get("status") in ("False", False, "Unknown")
            for raw in fields.mappings(status, "conditions", "status.")
            if raw.get("type") == "Ready"
        ),
        images=parse_node_images(status),
        keeps_pods=node_keeps_pods(annotations),
    )


@fields.remembered
def _parse_features(raw: object) -> frozenset[str]:
    return frozenset(fields.texts({"declaredFeatures": raw}, "declaredFeatures", "status."))
