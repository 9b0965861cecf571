"""The defaults that the API server fills in as it stores a pod, where they bear on placement. Safe to apply twice."""

from typing import Any, cast

from evenload.placement import fields
from evenload.placement.fields import Json

Mutable = dict[str, Any]


def section(obj: Json, key: str, path: str) -> Mutable:
    """The mapping under `key`, made if it is absent. Raises `FieldError` if something else is there."""
    fields.mapping(obj, key, path)
    return cast(Mutable, cast(Mutable, obj).setdefault(key, {}))


def containers(spec: Json) -> list[tuple[Json, str]]:
    return fields.each(spec, "initContainers", "spec.") + fields.each(spec, "containers", "spec.")


def default_pod_spec(spec: Json) -> None:
    requested: set[str] = set()
    host_network = fields.flag(spec, "hostNetwork", "spec.")
    for container, at in containers(spec):
        requests = _fill_requests(section(container, "resources", at), f"{at}resources.", but=set())
        requested.update(requests)
        for port in fields.mappings(container, "ports", at) if host_network else ():
            cast(Mutable, port)["hostPort"] = port.get("hostPort") or port.get("containerPort")
    if "resources" in spec:
        # Where containers ask for CPU or memory, the pod's request defaults to their sum, which needs no writing.
        _fill_requests(section(spec, "resources", "spec."), "spec.resources.", but=requested & {"cpu", "memory"})


def _fill_requests(resources: Json, path: str, but: set[str]) -> Json:
    requests = section(resources, "requests", path)
    for name, limit in fields.mapping(resources, "limits", path).items():
        if name not in requests and name not in but:
            fields.amount(resources["limits"], name, f"{path}limits.")  # so that an error names the field as written
            requests[name] = limit
    return requests
