"""Where the API server keeps the kinds that the rules read."""

_CORE_KINDS = ("Node", "Pod", "Namespace", "PersistentVolume", "PersistentVolumeClaim", "Service")
_IRREGULAR_PLURALS = {"StorageClass": "storageclasses", "CSIStorageCapacity": "csistoragecapacities"}


def resource(kind: str) -> str:
    return _IRREGULAR_PLURALS.get(kind, f"{kind.lower()}s")


def collection(kind: str) -> str:
    """In all namespaces."""
    return f"{'/api/v1' if kind in _CORE_KINDS else '/apis/storage.k8s.io/v1'}/{resource(kind)}"
