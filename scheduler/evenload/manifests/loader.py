"""Files to a `Snapshot`: what the cluster would hold just after `kubectl apply`, before any scheduler has acted."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from evenload.manifests import admission, limits, workloads
from evenload.manifests.defaults import Mutable, default_pod_spec, section
from evenload.manifests.errors import ManifestError, Place
from evenload.manifests.files import STDIN, Found, read_objects
from evenload.manifests.locate import locate
from evenload.manifests.snapshot import Snapshot
from evenload.manifests.tidy import tidy
from evenload.manifests.workloads import Expander, Workload, claims_for, parse_workload
from evenload.placement import fields
from evenload.placement.cluster import Cluster
from evenload.placement.errors import FieldError, ObjectError
from evenload.text import quoted

_CLAIM = "PersistentVolumeClaim"
_KINDS = {"Pod", "Node", "NodeMetrics", "PodMetrics", *Cluster.KINDS, *workloads.KINDS, *admission.KINDS}
_NAMESPACED = {"Pod", "PodMetrics", "Service", _CLAIM, "CSIStorageCapacity", "LimitRange", *workloads.KINDS}
# Custom resources reuse these kinds: Longhorn has a Node, Volcano a Job.
_GROUPS = {"", "apps", "batch", "metrics.k8s.io", "node.k8s.io", "scheduling.k8s.io", "storage.k8s.io"}
_BY_LETTERS = {kind.lower(): kind for kind in _KINDS - {"Service"}}
_KUBELET_POD_SLOTS = 110
_HALF_A_CHARACTER = re.compile("[\ud800-\udfff]")  # JSON can spell one, but no message to an agent can hold it
_TEMPLATE = "spec.template."


@dataclass(frozen=True, slots=True)
class Loaded:
    snapshot: Snapshot
    warnings: list[str]
    skipped: dict[str, int]  # by kind


def load(arguments: Sequence[str]) -> Loaded:
    """Raises `ManifestError`."""
    loader = _Loader()
    for found in read_objects(arguments, loader.warn):
        loader.take(found)
    if not loader.snapshot.nodes:
        source = ", ".join(STDIN if argument == "-" else argument for argument in arguments)
        raise ManifestError(Place(source), "no nodes in the input; add what `kubectl get nodes -o yaml` prints")
    loader.finish()
    return Loaded(loader.snapshot, list(loader.warnings), dict(sorted(loader.skipped.items())))


@contextmanager
def _blaming(place: Place, kind: str, name: str, prefix: str = "") -> Iterator[None]:
    """Name the object as the user wrote it, even if the fault shows in one that was made from it."""
    try:
        yield
    except (FieldError, ObjectError) as error:
        field = prefix + error.field
        raise ManifestError(locate(place, field), f"{kind} {name}: {field}: {error.cause}") from None


def _letters(kind: str) -> str:
    return "".join(filter(str.isalpha, unicodedata.normalize("NFKC", kind))).lower()


def _full_name(obj: Mutable) -> str:
    return "/".join(filter(None, (obj["metadata"].get("namespace"), obj["metadata"]["name"])))


class _Loader:
    def __init__(self) -> None:
        self.snapshot = Snapshot()
        self.warnings: dict[str, None] = {}  # a set in order
        self.skipped: Counter[str] = Counter()
        self._places: dict[tuple[str, str], Place] = {}
        self._counts: Counter[str] = Counter()
        self._admission = admission.Admission(self.warn)
        self._unadmitted: list[Found] = []  # they wait for classes that may come later in the input
        self._workloads: list[tuple[Workload, Place]] = []

    def warn(self, message: str) -> None:
        self.warnings[message] = None

    def take(self, found: Found) -> None:
        kind, place = found.obj["kind"], found.place
        group = str(found.obj.get("apiVersion")).rpartition("/")[0]
        if kind not in _KINDS and group in _GROUPS and (meant := _BY_LETTERS.get(_letters(kind))):
            raise ManifestError(locate(place, "kind"), f"there is no kind {quoted(kind)}; write {meant}")
        if kind not in _KINDS or group not in _GROUPS:
            self.skipped[f"{kind}.{group}" if kind in _KINDS else kind] += 1
            return
        obj = tidy(found.obj)
        if kind == "Service":
            self._take_service(obj, place)
            return
        name = self._register(obj, place)
        with _blaming(place, kind, name):
            if kind in workloads.KINDS:
                self._workloads.append((parse_workload(obj), place))
                return
            if kind in (*admission.KINDS, "StorageClass"):
                self._admission.learn(obj)
            if kind == "Pod":
                default_pod_spec(section(obj, "spec", ""))
            elif kind == "Node":
                self._default_node(obj)
            if kind in ("Pod", _CLAIM) and not obj["metadata"].get("uid"):
                self._unadmitted.append(Found(obj, place))
            elif kind not in admission.KINDS:
                self.snapshot.add(obj)

    def _take_service(self, obj: Mutable, place: Place) -> None:
        """A Service only hints at which pods are replicas, so a bad one is no reason to stop."""
        spec = obj.get("spec")
        if isinstance(spec, dict) and spec.get("selector"):
            try:
                with _blaming(place, "Service", self._register(obj, place)):
                    self.snapshot.add(obj)
                return
            except ManifestError as error:
                self.warn(f"left out {error}")
        self.skipped["Service"] += 1

    def _register(self, obj: Mutable, place: Place) -> str:
        """Settle the object's name and namespace, and refuse a second of the same."""
        kind = obj["kind"]
        self._counts[kind] += 1
        limit = limits.NODES if kind == "Node" else limits.PODS
        if self._counts[kind] > limit:
            raise ManifestError(place, f"more than the limit of {limit:,} objects of kind {kind}")
        with _blaming(place, kind, "(no name)"):
            metadata = section(obj, "metadata", "")
            if "name" not in metadata and (stem := fields.text(metadata, "generateName", "metadata.")):
                metadata["name"] = f"{stem}{self._counts[kind]:05}"
            metadata["name"] = fields.required_text(metadata, "name", "metadata.")
            namespace = fields.text(metadata, "namespace", "metadata.") or "default"
            for key in ("name", "namespace", "uid"):
                if _HALF_A_CHARACTER.search(fields.text(metadata, key, "metadata.")):
                    raise FieldError(f"metadata.{key}", "is not valid Unicode")
        metadata["namespace"] = namespace if kind in _NAMESPACED else ""
        name = _full_name(obj)
        if (kind, name) in self._places:
            raise ManifestError(place, f"duplicate {kind} {name}: it is also at {self._places[kind, name]}")
        self._places[kind, name] = place
        return name

    def _default_node(self, node: Mutable) -> None:
        status = section(node, "status", "")
        resources = section(status, "allocatable" if "allocatable" in status else "capacity", "status.")
        if "cpu" not in resources:
            self.warn(f"Node {_full_name(node)} has no status.allocatable.cpu, so it has no capacity")
        elif "pods" not in resources:  # no kubelet leaves it out, but people do
            resources["pods"] = _KUBELET_POD_SLOTS
            self.warn(f"a node with no status.allocatable.pods is given the kubelet's default of {_KUBELET_POD_SLOTS}")

    def finish(self) -> None:
        for obj, place in sorted(self._unadmitted, key=lambda found: found.obj["kind"] != _CLAIM):
            with _blaming(place, obj["kind"], _full_name(obj)):
                if obj["kind"] == _CLAIM:
                    self._add_claim(obj)
                else:
                    self._admission.admit_pod_spec(obj["spec"], obj["metadata"]["namespace"])
                    self._add_pod(obj, ())
        self._expand()
        for name in sorted(self.snapshot.used_cores.keys() - self.snapshot.nodes.keys()):
            self.warn(f"NodeMetrics {name} belongs to no node in the input")
        if strays := sum(pod.node_name not in self.snapshot.nodes for pod in self.snapshot.bound()):
            self.warn(f"pods bound to nodes that are not in the input: {strays:,}")

    def _expand(self) -> None:
        self._workloads.sort(key=lambda entry: workloads.KINDS.index(entry[0].kind))
        expander = Expander((workload for workload, _ in self._workloads), list(self.snapshot.pods.values()))
        self._check_expansion(expander)
        for workload, place in self._workloads:
            with _blaming(place, workload.kind, f"{workload.namespace}/{workload.name}", _TEMPLATE):
                if expander.missing(workload):
                    default_pod_spec(workload.template["spec"])
                    self._admission.admit_pod_spec(workload.template["spec"], workload.namespace)
                for pod in expander.pods(workload):
                    self._add_pod(pod, workload.claim_templates)

    def _check_expansion(self, expander: Expander) -> None:
        objects, characters = len(self.snapshot.pods), 0
        for workload, place in self._workloads:
            missing = expander.missing(workload)
            objects += missing * workload.objects_each
            characters += missing and missing * workload.characters_each
            if objects > limits.PODS or characters > limits.INPUT_BYTES:
                excess = f"there are more than the limit of {limits.PODS:,} pods and claims"
                cause = excess if objects > limits.PODS else limits.TOO_MUCH_INPUT
                who = f"{workload.kind} {workload.namespace}/{workload.name}"
                raise ManifestError(place, f"{who}: with its {workload.replicas:,} replicas {cause}")

    def _add_pod(self, obj: Mutable, claim_templates: Sequence[fields.Json]) -> None:
        pod = self.snapshot.add_pod(obj)
        for claim in claims_for(obj, pod.uid, claim_templates):
            if (_CLAIM, pod.namespace, claim["metadata"]["name"]) not in self.snapshot.objects:
                self._add_claim(claim)

    def _add_claim(self, claim: Mutable) -> None:
        self._admission.admit_claim(claim)
        self.snapshot.add(claim)
