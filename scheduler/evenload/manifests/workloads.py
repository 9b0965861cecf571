"""The pods, and their claims, that a workload's controller would create now.

Pods that the input already holds count towards the replicas. Rollouts are not imitated, and a StatefulSet's pods all
come at once.
"""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count, islice
from typing import Any
from zlib import crc32

from evenload.manifests.defaults import Mutable, section
from evenload.placement import fields
from evenload.placement.errors import FieldError
from evenload.placement.fields import Json
from evenload.placement.pod import Pod

KINDS = ("StatefulSet", "Deployment", "ReplicaSet", "Job")  # a StatefulSet goes first, as its pods' names are fixed
_HASH_LABEL = "pod-template-hash"
_JOB_OVER = ("Complete", "Failed", "SuccessCriteriaMet", "FailureTarget")


@dataclass(frozen=True, slots=True)
class Workload:
    kind: str
    namespace: str
    name: str
    replicas: int  # the pods that it wants now
    deployment: str | None  # that controls it
    template: Mutable  # with "metadata" and "spec"
    first_ordinal: int
    claim_templates: Sequence[Json]

    @property
    def objects_each(self) -> int:
        """A pod and the claims made for it."""
        volumes = fields.mappings(self.template["spec"], "volumes", "spec.")
        return 1 + len(self.claim_templates) + sum("ephemeral" in volume for volume in volumes)

    @property
    def characters_each(self) -> int:
        return len(json.dumps([self.template, self.claim_templates]))


def parse_workload(obj: Json) -> Workload:
    kind, metadata, spec = obj["kind"], obj["metadata"], fields.mapping(obj, "spec", "")
    template = section(spec, "template", "spec.") if "template" in spec else None
    if template is None or "spec" not in template:
        raise FieldError("spec.template.spec", "is required")
    section(section(template, "metadata", "spec.template."), "labels", "spec.template.metadata.")
    fields.mappings(section(template, "spec", "spec.template."), "volumes", "spec.template.spec.")
    replicas = _job_pods(obj) if kind == "Job" else fields.bounded(spec, "replicas", "spec.", 0, default=1)
    owners = fields.each(metadata, "ownerReferences", "metadata.")
    claims = fields.each(spec, "volumeClaimTemplates", "spec.") if kind == "StatefulSet" else []
    for claim, at in claims:
        named = section(claim, "metadata", at)
        named["name"] = fields.required_text(named, "name", f"{at}metadata.")
    return Workload(
        kind=kind,
        namespace=metadata["namespace"],
        name=metadata["name"],
        replicas=0 if "deletionTimestamp" in metadata else replicas,
        deployment=next((fields.text(raw, "name", at) for raw, at in owners if raw.get("kind") == "Deployment"), None),
        template=template,
        first_ordinal=fields.bounded(fields.mapping(spec, "ordinals", "spec."), "start", "spec.ordinals.", 0),
        claim_templates=[claim for claim, _ in claims],
    )


def _job_pods(job: Json) -> int:
    spec, status = job["spec"], fields.mapping(job, "status", "")
    conditions = fields.mappings(status, "conditions", "status.")
    over = any(each.get("type") in _JOB_OVER and each.get("status") in ("True", "true") for each in conditions)
    if over or fields.flag(spec, "suspend", "spec."):
        return 0
    parallelism = fields.bounded(spec, "parallelism", "spec.", 0, default=1)
    succeeded = fields.bounded(status, "succeeded", "status.", 0)
    if "completions" not in spec:  # a work queue: once one pod has succeeded, no more start
        return 0 if succeeded else parallelism
    return max(min(parallelism, fields.bounded(spec, "completions", "spec.", 0) - succeeded), 0)


class Expander:
    def __init__(self, workloads: Iterable[Workload], pods: Sequence[Pod]) -> None:
        known = {(each.kind, each.namespace, each.name): each for each in workloads}
        self._known = known.keys()
        self._names = {(pod.namespace, pod.name) for pod in pods}
        self._live: Counter[tuple[str, str, str]] = Counter()
        self._newest: dict[tuple[str, str], Pod] = {}  # of each Deployment
        for pod in sorted(pods, key=lambda pod: pod.created):
            if pod.owner is None or pod.ended or pod.deleting:
                continue
            kind, name = pod.owner
            self._live[kind, pod.namespace, name] += 1
            if kind == "ReplicaSet":
                # A dump often has Deployments and pods without the ReplicaSets between them.
                by_name = name.removesuffix(f"-{pod.labels.get(_HASH_LABEL)}")
                replica_set = known.get((kind, pod.namespace, name))
                deployment = replica_set.deployment if replica_set else by_name if by_name != name else None
                if deployment:
                    self._live["Deployment", pod.namespace, deployment] += 1
                    self._newest[pod.namespace, deployment] = pod

    def missing(self, workload: Workload) -> int:
        """How many pods it lacks."""
        if ("Deployment", workload.namespace, workload.deployment) in self._known:
            return 0
        return max(workload.replicas - self._live[workload.kind, workload.namespace, workload.name], 0)

    def pods(self, workload: Workload) -> Iterator[Mutable]:
        """They share the parts of the template."""
        first = workload.first_ordinal
        ordinals = range(first, first + workload.replicas) if workload.kind == "StatefulSet" else count()
        free = (each for each in ordinals if (workload.namespace, f"{workload.name}-{each}") not in self._names)
        for ordinal in islice(free, self.missing(workload)):
            name = f"{workload.name}-{ordinal}"
            self._names.add((workload.namespace, name))
            owner, labels = self._identity(workload, name, ordinal)
            metadata = {
                "name": name,
                "namespace": workload.namespace,
                "labels": labels | workload.template["metadata"]["labels"],
                "annotations": workload.template["metadata"].get("annotations"),
                "ownerReferences": [owner | {"controller": True}],
            }
            yield {"kind": "Pod", "metadata": metadata, "spec": _with_claims(workload, name)}

    def _identity(self, workload: Workload, name: str, ordinal: int) -> tuple[dict[str, Any], dict[str, str]]:
        """The pod's owner, and the labels that its controller adds."""
        owner = {"kind": workload.kind, "name": workload.name}
        if workload.kind == "StatefulSet":
            return owner, {"statefulset.kubernetes.io/pod-name": name, "apps.kubernetes.io/pod-index": str(ordinal)}
        if workload.kind == "Job":
            return owner, {"job-name": workload.name, "batch.kubernetes.io/job-name": workload.name}
        if workload.kind == "Deployment":
            sibling = self._newest.get((workload.namespace, workload.name))
            revision = sibling.labels.get(_HASH_LABEL, "") if sibling else f"{crc32(ascii(workload.name).encode()):08x}"
            replica_set = sibling.owner[1] if sibling and sibling.owner else f"{workload.name}-{revision}"
            return {"kind": "ReplicaSet", "name": replica_set}, {_HASH_LABEL: revision}
        return owner, {}


def _with_claims(workload: Workload, pod_name: str) -> Mutable:
    spec: Mutable = workload.template["spec"]
    if not workload.claim_templates:
        return spec
    claimed = [claim["metadata"]["name"] for claim in workload.claim_templates]
    volumes = [{"name": name, "persistentVolumeClaim": {"claimName": f"{name}-{pod_name}"}} for name in claimed]
    return spec | {"volumes": volumes + [each for each in spec.get("volumes", ()) if each.get("name") not in claimed]}


def claims_for(pod: Json, uid: str, claim_templates: Sequence[Json] = ()) -> Iterator[Mutable]:
    """The claims that controllers make for a new pod: its StatefulSet's, and one for each ephemeral volume."""
    name, namespace = pod["metadata"]["name"], pod["metadata"]["namespace"]

    def claim(template: Json, path: str, **metadata: Any) -> Mutable:
        metadata = {**fields.mapping(template, "metadata", path), "namespace": namespace, **metadata}
        return {
            "kind": "PersistentVolumeClaim",
            "metadata": metadata,
            "spec": dict(fields.mapping(template, "spec", path)),
        }

    for template in claim_templates:
        yield claim(template, "spec.volumeClaimTemplates[].", name=f"{template['metadata']['name']}-{name}")
    for volume, at in fields.each(pod["spec"], "volumes", "spec."):
        if "ephemeral" in volume:
            template = fields.mapping(fields.mapping(volume, "ephemeral", at), "volumeClaimTemplate", f"{at}ephemeral.")
            owner = {"kind": "Pod", "name": name, "uid": uid, "controller": True}
            path = f"{at}ephemeral.volumeClaimTemplate."
            yield claim(template, path, name=f"{name}-{fields.text(volume, 'name', at)}", ownerReferences=[owner])
