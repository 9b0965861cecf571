"""What a pod's containers take from a node: resources, host ports and kubelet features."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from evenload.placement import fields
from evenload.placement.fields import Json
from evenload.placement.quantity import MAX_AMOUNT

ANY_ADDRESS = "0.0.0.0"

Amounts = dict[str, int]

_CONTAINER_FIELDS = ("name", "resources", "ports", "restartPolicy", "restartPolicyRules")
_RESIZE_FIELDS = ("resources", "allocatedResources")


class HostPort(NamedTuple):
    protocol: str
    port: int
    address: str


class Demand(NamedTuple):
    requests: tuple[tuple[str, int], ...]  # no zeros; CPU in millicores; includes one of the node's `pods`
    cpu_limit: int | None  # millicores
    ports: tuple[HostPort, ...]
    features: frozenset[str]

    def request(self, resource: str) -> int:
        for name, amount in self.requests:
            if name == resource:
                return amount
        return 0


class _Report(NamedTuple):
    """What the kubelet says of a container or a pod."""

    granted: Amounts
    running: Amounts


_UNREPORTED = _Report({}, {})


def parse_demand(spec: Json, status: Json, resize_infeasible: bool) -> Demand:
    """Cut the pod down to the fields that matter. They are the same for all replicas, so one parse serves them all."""
    essence: dict[str, Any] = {"infeasible": resize_infeasible}
    for key in ("resources", "overhead", "hostNetwork", "hostUsers"):
        if key in spec:
            essence[key] = spec[key]
    for key in ("containers", "initContainers", "ephemeralContainers"):
        if key in spec:
            essence[key] = [_essence(raw, at) for raw, at in fields.each(spec, key, "spec.")]
    reported = essence["status"] = {key: status[key] for key in _RESIZE_FIELDS if key in status}
    for key in ("containerStatuses", "initContainerStatuses"):
        if key in status:
            reported[key] = [
                {
                    "name": raw.get("name"),
                    "resources": raw.get("resources"),
                    "allocatedResources": raw.get("allocatedResources"),
                }
                for raw in fields.mappings(status, key, "status.")
            ]
    return _parse_essence(essence)


def _essence(container: Json, path: str) -> Json:
    essence = {key: container[key] for key in _CONTAINER_FIELDS if key in container}
    for mount in fields.mappings(container, "volumeMounts", path):
        if mount.get("bindMountOptions"):
            essence["bindMountOptions"] = True
    return essence


@fields.remembered
def _parse_essence(spec: Json) -> Demand:
    apps, inits = fields.each(spec, "containers", "spec."), fields.each(spec, "initContainers", "spec.")
    lasting = apps + [(raw, at) for raw, at in inits if _is_sidecar(raw, at)]
    requests = _effective_requests(spec) | {"pods": 1}
    return Demand(
        requests=tuple(sorted((name, min(amount, MAX_AMOUNT)) for name, amount in requests.items() if amount)),
        cpu_limit=_cpu_limit(spec, lasting),
        ports=tuple(port for raw, at in lasting for port in _host_ports(raw, at)),
        features=frozenset(_features(spec, apps + inits + fields.each(spec, "ephemeralContainers", "spec."))),
    )


def _is_sidecar(container: Json, path: str) -> bool:
    return fields.text(container, "restartPolicy", path) == "Always"


def _resources(holder: Json, key: str, path: str) -> Amounts:
    return fields.amounts(fields.mapping(holder, "resources", path), key, f"{path}resources.")


def _total(*parts: Amounts) -> Amounts:
    return {name: sum(part.get(name, 0) for part in parts) for part in parts for name in part}


def _greatest(*parts: Amounts) -> Amounts:
    return {name: max(part.get(name, 0) for part in parts) for part in parts for name in part}


def _effective_requests(spec: Json) -> Amounts:
    """While a pod is being resized, it is charged the most of what it asks for, was granted and is running with."""
    status = spec["status"]
    reports = {
        fields.text(raw, "name", at): _reported(raw, at)
        for key in ("containerStatuses", "initContainerStatuses")
        for raw, at in fields.each(status, key, "status.")
    }

    def asked(holder: Json, path: str) -> Amounts:
        return {} if spec["infeasible"] else _resources(holder, "requests", path)

    def granted(container: Json, path: str) -> Amounts:
        return reports.get(fields.text(container, "name", path), _UNREPORTED).granted or asked(container, path)

    def running(container: Json, path: str) -> Amounts:
        return reports.get(fields.text(container, "name", path), _UNREPORTED).running or granted(container, path)

    whole = _reported(status, "status.")
    held = whole if whole.granted and whole.running else (_peak(spec, granted), _peak(spec, running))
    requests = _greatest(_peak(spec, asked), *held)
    if any(map(_is_pod_level, pod_level := _resources(spec, "requests", "spec."))):
        if status.get("resources") is not None:
            pod_level = _greatest(asked(spec, "spec."), *whole)
        requests.update({name: amount for name, amount in pod_level.items() if _is_pod_level(name)})
    return _total(requests, fields.amounts(spec, "overhead", "spec."))


def _reported(status: Json, path: str) -> _Report:
    return _Report(fields.amounts(status, "allocatedResources", path), _resources(status, "requests", path))


def _is_pod_level(resource: str) -> bool:
    return resource in ("cpu", "memory") or resource.startswith("hugepages-")


def _peak(spec: Json, needs: Callable[[Json, str], Amounts]) -> Amounts:
    """The most that the containers need at one time. An init container runs beside the sidecars listed before it."""
    lasting: Amounts = {}
    starting: Amounts = {}
    for raw, at in fields.each(spec, "initContainers", "spec."):
        if _is_sidecar(raw, at):
            lasting = _total(lasting, needs(raw, at))
        else:
            starting = _greatest(starting, _total(lasting, needs(raw, at)))
    for raw, at in fields.each(spec, "containers", "spec."):
        lasting = _total(lasting, needs(raw, at))
    return _greatest(lasting, starting)


def _cpu_limit(spec: Json, lasting: list[tuple[Json, str]]) -> int | None:
    limits = [_resources(raw, "limits", at).get("cpu", 0) for raw, at in lasting]
    caps = [_resources(spec, "limits", "spec.").get("cpu", 0), sum(limits) if all(limits) else 0]
    return min((cap for cap in caps if cap), default=None)


def _host_ports(container: Json, path: str) -> Iterable[HostPort]:
    for raw, at in fields.each(container, "ports", path):
        if port := fields.bounded(raw, "hostPort", at, 0, 65535):
            yield HostPort(
                fields.text(raw, "protocol", at) or "TCP", port, fields.text(raw, "hostIP", at) or ANY_ADDRESS
            )


def _features(spec: Json, containers: list[tuple[Json, str]]) -> Iterable[str]:
    if fields.flag(spec, "hostNetwork", "spec.") and not fields.flag(spec, "hostUsers", "spec.", default=True):
        yield "UserNamespacesHostNetworkSupport"
    for container, path in containers:
        if "bindMountOptions" in container:
            yield "VolumeBindMountOptions"
        for rule, at in fields.each(container, "restartPolicyRules", path):
            if fields.text(rule, "action", at) == "RestartAllContainers":
                yield "RestartAllContainersOnContainerExits"
