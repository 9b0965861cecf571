"""The storage objects of Kubernetes, reduced to what placement reads."""

from dataclasses import dataclass, field
from typing import NamedTuple

from evenload.placement import fields
from evenload.placement.fields import Json
from evenload.placement.labels import REGION, ZONE, Labels, Requirement, Selector, parse_labels, parse_selector, shared
from evenload.placement.spec.node_constraints import ANY_NODE, NodeTerm, NodeTerms, parse_node_terms
from evenload.placement.spec.storage import IN_TREE, Attachment, parse_in_tree

SELECTED_NODE = "volume.kubernetes.io/selected-node"
# Each label that ties a volume to a place, and the one that has replaced it on nodes.
PLACE_LABELS = {
    ZONE: ZONE,
    REGION: REGION,
    "failure-domain.beta.kubernetes.io/zone": ZONE,
    "failure-domain.beta.kubernetes.io/region": REGION,
}

BIND_COMPLETED = "pv.kubernetes.io/bind-completed"
_LEGACY_CLASS = "volume.beta.kubernetes.io/storage-class"
_NO_PROVISIONER = "kubernetes.io/no-provisioner"
_MIGRATED_TO = {kind.plugin: kind.driver for kind in IN_TREE.values()}

ClaimKey = tuple[str, str]  # namespace and name


class Want(NamedTuple):
    """What a claim asks of a volume."""

    storage_class: str
    size: int
    access_modes: frozenset[str]
    volume_mode: str
    attributes_class: str
    selector: Selector


@dataclass(frozen=True, slots=True)
class Claim:
    key: ClaimKey
    uid: str
    want: Want
    volume: str
    bound: bool
    selected_node: str | None
    lost: bool
    deleting: bool
    owner_uid: str | None


@dataclass(frozen=True, slots=True)
class Volume:
    name: str
    labels: Labels
    storage_class: str
    size: int
    access_modes: frozenset[str]
    volume_mode: str
    attributes_class: str
    nodes: NodeTerms
    claim: ClaimKey | None
    claim_uid: str
    available: bool
    deleting: bool
    attachment: Attachment | None
    is_csi: bool  # rather than of a built-in type that a CSI driver now serves
    resource_version: str = field(compare=False)

    def is_for(self, claim: Claim) -> bool:
        return self.claim == claim.key and self.claim_uid in ("", claim.uid)

    def can_hold(self, want: Want) -> bool:
        """The checks that apply even to a volume that is already meant for the claim."""
        ours = (self.storage_class, self.volume_mode, self.attributes_class)
        wanted = (want.storage_class, want.volume_mode, want.attributes_class)
        return ours == wanted and self.size >= want.size and not self.deleting


class StorageClass(NamedTuple):
    provisioner: str  # empty if it cannot provision
    driver: str
    waits_for_consumer: bool
    nodes: NodeTerms


class CsiDriver(NamedTuple):
    reports_capacity: bool
    must_be_installed: bool


class Capacity(NamedTuple):
    storage_class: str
    largest_volume: int
    nodes: NodeTerms
    free: int = 0  # bytes in all


class VolumeAttachment(NamedTuple):
    node: str
    driver: str
    volume: str


CsiNode = tuple[tuple[str, int | None], ...]  # each installed driver, with its limit


def object_key(obj: Json) -> tuple[str, str]:
    metadata = fields.mapping(obj, "metadata", "")
    namespace = shared(fields.text(metadata, "namespace", "metadata.") or "default")
    return namespace, fields.required_text(metadata, "name", "metadata.")


def _parts(obj: Json) -> tuple[Json, Json, Json, str]:
    metadata = fields.mapping(obj, "metadata", "")
    phase = fields.text(fields.mapping(obj, "status", ""), "phase", "status.")
    return metadata, fields.mapping(metadata, "annotations", "metadata."), fields.mapping(obj, "spec", ""), phase


def _class_name(annotations: Json, spec: Json) -> str:
    if _LEGACY_CLASS in annotations:
        return fields.text(annotations, _LEGACY_CLASS, "metadata.annotations.")
    return shared(fields.text(spec, "storageClassName", "spec."))


def parse_claim(obj: Json) -> Claim:
    metadata, annotations, spec, phase = _parts(obj)
    requests = fields.mapping(fields.mapping(spec, "resources", "spec."), "requests", "spec.resources.")
    owners = fields.each(metadata, "ownerReferences", "metadata.")
    volume = fields.text(spec, "volumeName", "spec.")
    return Claim(
        key=object_key(obj),
        uid=fields.text(metadata, "uid", "metadata."),
        want=Want(
            _class_name(annotations, spec),
            fields.amount(requests, "storage", "spec.resources.requests.") or 0,
            frozenset(fields.texts(spec, "accessModes", "spec.")),
            shared(fields.text(spec, "volumeMode", "spec.") or "Filesystem"),
            fields.text(spec, "volumeAttributesClassName", "spec."),
            parse_selector(spec, "selector", "spec.") or (),
        ),
        volume=volume,
        bound=bool(volume) and BIND_COMPLETED in annotations,
        selected_node=fields.text(annotations, SELECTED_NODE, "metadata.annotations.") or None,
        lost=phase == "Lost",
        deleting=fields.timestamp(metadata, "deletionTimestamp", "metadata.") is not None,
        owner_uid=next((fields.text(raw, "uid", at) for raw, at in owners if fields.flag(raw, "controller", at)), None),
    )


def parse_volume(obj: Json) -> Volume:
    metadata, annotations, spec, phase = _parts(obj)
    terms = parse_node_terms(fields.mapping(spec, "nodeAffinity", "spec."), "required", "spec.nodeAffinity.")
    reference, csi = fields.mapping(spec, "claimRef", "spec."), fields.mapping(spec, "csi", "spec.")
    claim = (fields.text(reference, "namespace", "spec.claimRef."), fields.text(reference, "name", "spec.claimRef."))
    attachment = Attachment(
        shared(fields.text(csi, "driver", "spec.csi.")), fields.text(csi, "volumeHandle", "spec.csi.")
    )
    return Volume(
        name=object_key(obj)[1],
        labels=parse_labels(metadata.get("labels")),
        storage_class=_class_name(annotations, spec),
        size=fields.amount(fields.mapping(spec, "capacity", "spec."), "storage", "spec.capacity.") or 0,
        access_modes=frozenset(fields.texts(spec, "accessModes", "spec.")),
        volume_mode=shared(fields.text(spec, "volumeMode", "spec.") or "Filesystem"),
        attributes_class=fields.text(spec, "volumeAttributesClassName", "spec."),
        nodes=tuple(NodeTerm(term.labels) for term in terms),  # Kubernetes ignores a volume's matchFields
        claim=claim if reference else None,
        claim_uid=fields.text(reference, "uid", "spec.claimRef."),
        available=phase in ("Available", ""),  # only a manifest that was never applied has no phase
        deleting=fields.timestamp(metadata, "deletionTimestamp", "metadata.") is not None,
        attachment=attachment if csi else parse_in_tree(spec, "spec."),
        is_csi=bool(csi),
        resource_version=fields.text(metadata, "resourceVersion", "metadata."),
    )


def parse_storage_class(obj: Json) -> StorageClass:
    provisioner = fields.text(obj, "provisioner", "")
    terms = [
        tuple(
            Requirement(fields.required_text(raw, "key", at), "In", frozenset(fields.texts(raw, "values", at)))
            for raw, at in fields.each(term, "matchLabelExpressions", path)
        )
        for term, path in fields.each(obj, "allowedTopologies", "")
    ]
    return StorageClass(
        provisioner="" if provisioner == _NO_PROVISIONER else provisioner,
        driver=_MIGRATED_TO.get(provisioner, provisioner),
        waits_for_consumer=fields.text(obj, "volumeBindingMode", "") == "WaitForFirstConsumer",
        nodes=tuple(NodeTerm(term) for term in terms if term) if terms else ANY_NODE,
    )


def parse_csi_driver(obj: Json) -> CsiDriver:
    spec = fields.mapping(obj, "spec", "")
    return CsiDriver(
        fields.flag(spec, "storageCapacity", "spec."), fields.flag(spec, "preventPodSchedulingIfMissing", "spec.")
    )


def parse_csi_node(obj: Json) -> CsiNode:
    drivers: dict[str, int | None] = {}
    for raw, at in fields.each(fields.mapping(obj, "spec", ""), "drivers", "spec."):
        allocatable = fields.mapping(raw, "allocatable", at)
        limit = (
            None if allocatable.get("count") is None else fields.bounded(allocatable, "count", f"{at}allocatable.", 0)
        )
        drivers[shared(fields.required_text(raw, "name", at))] = limit
    return tuple(drivers.items())


def parse_capacity(obj: Json) -> Capacity:
    largest = fields.amount(obj, "capacity" if obj.get("maximumVolumeSize") is None else "maximumVolumeSize", "")
    topology = parse_selector(obj, "nodeTopology", "")
    nodes = () if topology is None else (NodeTerm(topology),)
    free = fields.amount(obj, "capacity", "") or largest
    return Capacity(fields.text(obj, "storageClassName", ""), largest or 0, nodes, free or 0)


def parse_volume_attachment(obj: Json) -> VolumeAttachment:
    spec = fields.mapping(obj, "spec", "")
    return VolumeAttachment(
        shared(fields.text(spec, "nodeName", "spec.")),
        shared(fields.text(spec, "attacher", "spec.")),
        fields.text(fields.mapping(spec, "source", "spec."), "persistentVolumeName", "spec.source."),
    )
