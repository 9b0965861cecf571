"""Random storage: classes, drivers, capacities, volumes and claims in every state."""

from collections.abc import Sequence

from evenload.placement.labels import HOSTNAME, REGION, ZONE
from evenload.placement.volumes import SELECTED_NODE
from tests.oracle.dice import NAMESPACES, NODE_LABELS, Dice, Json, being_deleted, manifest

_DRIVERS = ("block.example.com", "pool.example.com")
_MIGRATED_DRIVERS = ("ebs.csi.aws.com", "pd.csi.storage.gke.io")
_PROVISIONERS = {
    "local": "kubernetes.io/no-provisioner",
    "block": _DRIVERS[0],
    "pool": _DRIVERS[1],
    "ebs": "kubernetes.io/aws-ebs",
    "immediate": _DRIVERS[0],
}
_WAITING_CLASSES = ("local", "local", "block", "pool", "pool", "ebs")
_SIZES = ("1Gi", "2Gi", "5G", "10Gi")
_VOLUME_LABELS = {"speed": ("fast", "slow")}


class RandomStorage:
    def __init__(self, dice: Dice, nodes: Sequence[str]) -> None:
        self._dice, self._nodes = dice, nodes
        self.objects: list[Json] = []
        self._claims: dict[str, list[str]] = {namespace: [] for namespace in NAMESPACES}
        self._add_drivers()
        self._add_classes()
        for _ in range(2 * len(nodes)):
            self._add_volume(dice.choice(_WAITING_CLASSES), free=True)
        for namespace, names in self._claims.items():
            for number in range(12):
                names.append(f"{namespace}-claim{number}")
                self._add_claim(namespace, names[-1])
        for volume in dice.sample([each for each in self.objects if each["kind"] == "PersistentVolume"], 8):
            source = {"persistentVolumeName": volume["metadata"]["name"]}
            spec = {"attacher": dice.choice(_DRIVERS), "nodeName": dice.choice(nodes), "source": source}
            self._add("VolumeAttachment", spec=spec)

    def _add(self, kind: str, metadata: Json | None = None, **body: object) -> str:
        name = f"{kind.lower()}{len(self.objects)}"
        self.objects.append(manifest(kind, name, metadata, **body))
        return name

    def _add_drivers(self) -> None:
        dice = self._dice
        for name in _DRIVERS:
            spec = {"storageCapacity": name == _DRIVERS[1], "preventPodSchedulingIfMissing": dice.chance(0.4)}
            if dice.chance(0.9):
                self.objects.append(manifest("CSIDriver", name, spec=spec))
        for node in self._nodes:
            drivers = [
                {"name": name, "nodeID": node} | dice.perhaps(0.7, allocatable={"count": dice.randint(0, 3)})
                for name in _DRIVERS + _MIGRATED_DRIVERS
                if dice.chance(0.85)
            ]
            if dice.chance(0.85):
                self.objects.append(manifest("CSINode", node, spec={"drivers": drivers}))

    def _add_classes(self) -> None:
        dice = self._dice
        for name, provisioner in _PROVISIONERS.items():
            zones = [
                {"matchLabelExpressions": [{"key": ZONE, "values": [zone]}]} for zone in dice.some(NODE_LABELS[ZONE])
            ]
            mode = "Immediate" if name == "immediate" else "WaitForFirstConsumer"
            topologies = dice.perhaps(0.35, allowedTopologies=zones)
            self.objects.append(
                manifest("StorageClass", name, provisioner=provisioner, volumeBindingMode=mode, **topologies)
            )
        for _ in range(6):
            self._add(
                "CSIStorageCapacity",
                {"namespace": NAMESPACES[0]},
                storageClassName=dice.choice(("pool", "pool", "pool", "block")),
                **dice.perhaps(0.9, capacity=dice.choice(_SIZES)),
                **dice.perhaps(0.3, maximumVolumeSize=dice.choice(_SIZES)),
                **dice.perhaps(0.9, nodeTopology=dice.selector(NODE_LABELS)),
            )

    def _add_volume(self, storage_class: str, free: bool = False, claim: Json | None = None) -> str:
        dice, number = self._dice, len(self.objects)
        labels = dice.labels(_VOLUME_LABELS, 0.7)
        if dice.chance(0.25):
            key = dice.choice((ZONE, "failure-domain.beta.kubernetes.io/zone"))
            labels[key] = "__".join(dice.some(NODE_LABELS[ZONE]))
        labels |= {REGION: "north"} if dice.chance(0.05) else {}
        source: Json = {"csi": {"driver": dice.choice(_DRIVERS), "volumeHandle": f"handle{dice.randrange(40)}"}}
        if dice.chance(0.3):
            source = dice.choice(
                ({"hostPath": {"path": "/data"}}, {"awsElasticBlockStore": {"volumeID": f"vol-{number}"}})
            )
        spec = source | {
            "storageClassName": storage_class,
            # No two sizes are equal, because kube-scheduler breaks a tie at random.
            "capacity": {"storage": f"{dice.choice((1024, 2048, 6000, 11000)) + number}Mi"},
            "accessModes": dice.choice((["ReadWriteOnce"], ["ReadWriteOnce", "ReadWriteMany"], ["ReadWriteOncePod"])),
            **dice.perhaps(0.1, volumeMode="Block"),
            **dice.perhaps(0.05, volumeAttributesClassName="gold"),
            **({"claimRef": claim} if claim else {}),
        }
        if "csi" not in source:
            spec.pop("volumeAttributesClassName", None)
        if dice.chance(0.9 if free else 0.5):
            host = {"matchExpressions": [{"key": HOSTNAME, "operator": "In", "values": dice.some(self._nodes)}]}
            terms = [host] if dice.chance(0.6 if free else 0.2) else dice.few(lambda: dice.node_term(self._nodes))
            spec["nodeAffinity"] = {"required": {"nodeSelectorTerms": terms}}
        phase = dice.choice(("Available",) * 9 + ("Released",)) if free else "Bound"
        metadata = {"labels": labels} | (being_deleted() if dice.chance(0.04) else {})
        return self._add("PersistentVolume", metadata, spec=spec, status={"phase": phase})

    def _add_claim(self, namespace: str, name: str, owner: Json | None = None) -> None:
        dice = self._dice
        storage_class = dice.choice(("immediate", "absent", "")) if dice.chance(0.06) else dice.choice(_WAITING_CLASSES)
        spec = {
            "storageClassName": storage_class,
            "accessModes": [dice.choice(("ReadWriteOnce",) * 5 + ("ReadWriteMany", "ReadWriteOncePod"))],
            "resources": {"requests": {"storage": dice.choice(_SIZES[:3])}},
            **dice.perhaps(0.2, selector=dice.selector(_VOLUME_LABELS)),
            **dice.perhaps(0.05, volumeMode="Block"),
            **dice.perhaps(0.04, volumeAttributesClassName="gold"),
        }
        metadata: Json = {"namespace": namespace, "annotations": {}} | (being_deleted() if dice.chance(0.02) else {})
        claim = manifest(
            "PersistentVolumeClaim", name, metadata | ({"ownerReferences": [owner]} if owner else {}), spec=spec
        )
        self.objects.append(claim)
        reference = {"namespace": namespace, "name": name}
        if dice.chance(0.45):
            spec["volumeName"] = "absent" if dice.chance(0.04) else self._add_volume(storage_class, claim=reference)
            if dice.chance(0.96):
                metadata["annotations"]["pv.kubernetes.io/bind-completed"] = "yes"
                claim["status"] = {"phase": "Lost" if dice.chance(0.03) else "Bound"}
        elif dice.chance(0.12):
            metadata["annotations"][SELECTED_NODE] = dice.choice(self._nodes)
        elif dice.chance(0.2):
            uid = dice.choice(("", claim["metadata"]["uid"], "of-an-earlier-claim"))
            self._add_volume(storage_class, free=True, claim=reference | {"uid": uid})

    def volumes_for(self, namespace: str, pod: str, pending: bool) -> list[Json]:
        return [
            {"name": f"v{number}"} | self._source(namespace, pod, f"v{number}", pending)
            for number in range(self._dice.choice((1, 1, 1, 2, 2, 3)))
        ]

    def _source(self, namespace: str, pod: str, volume: str, pending: bool) -> Json:
        dice = self._dice
        if dice.chance(0.65):
            name = "absent" if dice.chance(0.01) else dice.choice(self._claims[namespace])
            return {"persistentVolumeClaim": {"claimName": name}}
        if dice.chance(0.35):
            uid = "of-an-earlier-pod" if pending and dice.chance(0.08) else f"uid-of-Pod-{pod}"
            if dice.chance(0.92):
                owner = {"apiVersion": "v1", "kind": "Pod", "name": pod, "uid": uid, "controller": True}
                self._add_claim(namespace, f"{pod}-{volume}", owner)
            template = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": "1Gi"}}}
            return {"ephemeral": {"volumeClaimTemplate": {"spec": template}}}
        disk, read_only = dice.choice(("one", "two")), {"readOnly": dice.chance(0.5)}
        pool = dice.perhaps(0.3, pool=dice.choice(("rbd", "other")))
        return dice.choice(
            (
                {"gcePersistentDisk": {"pdName": disk} | read_only},
                {"awsElasticBlockStore": {"volumeID": f"vol-{disk}"} | read_only},
                {
                    "iscsi": {"targetPortal": "192.0.2.1", "iqn": f"iqn.2001-04.com.example:{disk}", "lun": 0}
                    | read_only
                },
                {"rbd": {"monitors": dice.some(("m1", "m2", "m3")), "image": disk} | pool | read_only},
            )
        )
