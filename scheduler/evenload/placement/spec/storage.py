"""The volumes of a pod that bear on where it may run."""

from typing import NamedTuple

from evenload.placement import fields
from evenload.placement.fields import Json


class InTree(NamedTuple):
    """A volume type built into Kubernetes whose attaching has moved to a CSI driver."""

    plugin: str
    driver: str
    id_field: str


IN_TREE = {
    "awsElasticBlockStore": InTree("kubernetes.io/aws-ebs", "ebs.csi.aws.com", "volumeID"),
    "azureDisk": InTree("kubernetes.io/azure-disk", "disk.csi.azure.com", "diskURI"),
    "cinder": InTree("kubernetes.io/cinder", "cinder.csi.openstack.org", "volumeID"),
    "gcePersistentDisk": InTree("kubernetes.io/gce-pd", "pd.csi.storage.gke.io", "pdName"),
    "portworxVolume": InTree("kubernetes.io/portworx-volume", "pxd.portworx.com", "volumeID"),
}
_RELEVANT = frozenset([*IN_TREE, "persistentVolumeClaim", "ephemeral", "iscsi", "rbd"])


class Attachment(NamedTuple):
    """One volume as a CSI driver's limit counts it."""

    driver: str
    handle: str


class ClaimUse(NamedTuple):
    name: str
    owner_uid: str | None = None  # for an ephemeral volume, the pod that must own the claim


class Disk(NamedTuple):
    """An inline disk. Pods on one node may share it only if none of them needs it to itself."""

    identity: tuple[str, ...]
    exclusive: bool


class Storage(NamedTuple):
    claims: tuple[ClaimUse, ...] = ()
    disks: tuple[Disk, ...] = ()
    attachments: tuple[Attachment, ...] = ()  # of inline volumes

    @property
    def attaches(self) -> bool:
        return bool(self.claims or self.attachments)


NO_STORAGE = Storage()


def parse_storage(spec: Json, pod_name: str, pod_uid: str) -> Storage:
    for volume in fields.mappings(spec, "volumes", "spec."):
        if not _RELEVANT.isdisjoint(volume):
            break
    else:
        return NO_STORAGE
    claims, attachments = [], []
    disks: list[Disk] = []
    for volume, path in fields.each(spec, "volumes", "spec."):
        if source := _source(volume, "persistentVolumeClaim", path):
            claims.append(ClaimUse(fields.required_text(source[0], "claimName", source[1])))
        elif _source(volume, "ephemeral", path):
            claims.append(ClaimUse(f"{pod_name}-{fields.required_text(volume, 'name', path)}", pod_uid))
        elif attachment := parse_in_tree(volume, path):
            attachments.append(attachment)
        disks += _disks(volume, path)
    return Storage(tuple(claims), tuple(disks), tuple(attachments))


def parse_in_tree(volume: Json, path: str) -> Attachment | None:
    for key, kind in IN_TREE.items():
        if source := _source(volume, key, path):
            return Attachment(kind.driver, fields.required_text(source[0], kind.id_field, source[1]))
    return None


def _source(volume: Json, key: str, path: str) -> tuple[Json, str] | None:
    return None if volume.get(key) is None else (fields.mapping(volume, key, path), f"{path}{key}.")


def _disks(volume: Json, path: str) -> list[Disk]:
    for key, id_field in (
        ("gcePersistentDisk", "pdName"),
        ("awsElasticBlockStore", "volumeID"),
        ("iscsi", "iqn"),
        ("rbd", "image"),
    ):
        if source := _source(volume, key, path):
            raw, at = source
            identity = (key, fields.required_text(raw, id_field, at))
            exclusive = key == "awsElasticBlockStore" or not fields.flag(raw, "readOnly", at)
            if key != "rbd":
                return [Disk(identity, exclusive)]
            pool = fields.text(raw, "pool", at) or "rbd"
            return [Disk((*identity, pool, monitor), exclusive) for monitor in fields.texts(raw, "monitors", at)]
    return []
