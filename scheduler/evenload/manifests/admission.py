"""What the standard admission plugins would add to a manifest that has not been through an API server.

Only what the input holds is known. Webhooks and quotas are not imitated.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

from evenload.manifests.defaults import Mutable, containers, section
from evenload.placement import fields
from evenload.placement.fields import Json
from evenload.text import quoted

KINDS = ("LimitRange", "PriorityClass", "RuntimeClass")
_DEFAULT_CLASS = "storageclass.kubernetes.io/is-default-class"
_CLASS_ANNOTATION = "volume.beta.kubernetes.io/storage-class"
_DEFAULT_TOLERATIONS = [
    {"key": f"node.kubernetes.io/{state}", "operator": "Exists", "effect": "NoExecute"}
    for state in ("not-ready", "unreachable")
]


class Admission:
    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn = warn
        self._priorities = {"system-cluster-critical": 2_000_000_000, "system-node-critical": 2_000_001_000}
        self._default_class = ""
        self._never_preempting: set[str] = set()
        self._runtimes: dict[str, dict[str, Any]] = {}
        self._container_defaults: dict[str, list[tuple[str, dict[str, str]]]] = defaultdict(list)  # by namespace
        self._default_classes: list[tuple[float, str]] = []

    def learn(self, obj: Json) -> None:
        """Take note of one of `KINDS` or of a StorageClass."""
        kind, metadata = obj["kind"], obj["metadata"]
        if kind == "PriorityClass":
            self._priorities[metadata["name"]] = fields.integer(obj, "value", "")
            if fields.flag(obj, "globalDefault", ""):
                self._default_class = metadata["name"]
            if fields.text(obj, "preemptionPolicy", "") == "Never":
                self._never_preempting.add(metadata["name"])
        elif kind == "RuntimeClass":
            scheduling = fields.mapping(obj, "scheduling", "")
            self._runtimes[metadata["name"]] = {
                "overhead": _quantities(fields.mapping(obj, "overhead", ""), "podFixed", "overhead."),
                "nodeSelector": fields.text_map(scheduling, "nodeSelector", "scheduling."),
                "tolerations": fields.mappings(scheduling, "tolerations", "scheduling."),
            }
        elif kind == "LimitRange":
            for item, at in fields.each(fields.mapping(obj, "spec", ""), "limits", "spec."):
                if item.get("type") == "Container":
                    limits = _quantities(item, "max", at) | _quantities(item, "default", at)
                    requests = _quantities(item, "min", at) | limits | _quantities(item, "defaultRequest", at)
                    self._container_defaults[metadata["namespace"]] += [("limits", limits), ("requests", requests)]
        elif fields.mapping(metadata, "annotations", "metadata.").get(_DEFAULT_CLASS) == "true":
            created = fields.timestamp(metadata, "creationTimestamp", "metadata.") or 0.0
            self._default_classes.append((-created, metadata["name"]))  # the newest wins, then the first by name

    def admit_pod_spec(self, spec: Mutable, namespace: str) -> None:
        for container, at in containers(spec):
            for key, defaults in self._container_defaults.get(namespace, ()):
                given = section(section(container, "resources", at), key, f"{at}resources.")
                given.update(defaults | given)
        spec["tolerations"] = [*fields.mappings(spec, "tolerations", "spec."), *_DEFAULT_TOLERATIONS]
        priority_class = fields.text(spec, "priorityClassName", "spec.")
        if priority_class and priority_class not in self._priorities and "priority" not in spec:
            self._warn(f"the PriorityClass {quoted(priority_class)} is not in the input; its pods get priority 0")
        spec.setdefault("priority", self._priorities.get(priority_class or self._default_class, 0))
        if (priority_class or self._default_class) in self._never_preempting:
            spec.setdefault("preemptionPolicy", "Never")
        runtime_class = fields.text(spec, "runtimeClassName", "spec.")
        if runtime := self._runtimes.get(runtime_class):
            spec.setdefault("overhead", runtime["overhead"])
            section(spec, "nodeSelector", "spec.").update(runtime["nodeSelector"])
            spec["tolerations"] += runtime["tolerations"]
        elif runtime_class:
            self._warn(f"the RuntimeClass {quoted(runtime_class)} is not in the input; its overhead is not counted")

    def admit_claim(self, claim: Json) -> None:
        spec = section(claim, "spec", "")
        if "storageClassName" in spec or _CLASS_ANNOTATION in fields.mapping(
            claim["metadata"], "annotations", "metadata."
        ):
            return
        if self._default_classes:
            spec["storageClassName"] = min(self._default_classes)[1]
        elif not spec.get("volumeName"):
            self._warn("a claim names no StorageClass, and the input holds no default one")


def _quantities(obj: Json, key: str, path: str) -> dict[str, str]:
    fields.amounts(obj, key, path)  # an error here names this object, not each pod that gets its defaults
    return fields.text_map(obj, key, path)
