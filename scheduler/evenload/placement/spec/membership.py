"""The group that a pod names, in any of three forms, and the PodGroups that two of them refer to. Internal."""

from collections.abc import Mapping
from typing import NamedTuple

from evenload import names
from evenload.placement import fields
from evenload.placement.fields import Json
from evenload.placement.labels import as_int64
from evenload.text import printable, quoted

BY_LABELS = ""  # the form that has no object

_LARGEST_SIZE = 2**31 - 1
_NOT_SUPPORTED = ("schedulingConstraints", "resourceClaims", "parentCompositePodGroupName")


class GroupKey(NamedTuple):
    kind: str  # of the object that gives its size
    namespace: str
    name: str

    def __str__(self) -> str:
        return printable(self.name)


class Membership(NamedTuple):
    key: GroupKey
    size: int | None = None  # as the pod's own label says


class PodGroup(NamedTuple):
    size: int  # 0 if its pods are no gang
    taken_whole: bool = False  # by preemption
    unsupported: tuple[str, ...] = ()
    warning: str = ""


def parse_membership(namespace: str, labels: Mapping[str, str], spec: Json, warnings: list[str]) -> Membership | None:
    """A pod that names several groups is in the first of: the native one, scheduler-plugins', that of the labels."""
    if "schedulingGroup" in spec:
        group = fields.mapping(spec, "schedulingGroup", "spec.")
        if name := fields.text(group, "podGroupName", "spec.schedulingGroup."):
            return Membership(GroupKey(names.NATIVE_GROUP, namespace, name))
    if name := labels.get(names.PLUGINS_GROUP_LABEL, ""):
        return Membership(GroupKey(names.PLUGINS_GROUP, namespace, name))
    if name := labels.get(names.GROUP_NAME, ""):
        return Membership(GroupKey(BY_LABELS, namespace, name), _size(labels.get(names.GROUP_SIZE), warnings))
    if names.GROUP_SIZE in labels:
        warnings.append(f"label {names.GROUP_SIZE} is ignored: the label {names.GROUP_NAME} names no group")
    return None


def _size(written: str | None, warnings: list[str]) -> int | None:
    size = as_int64(written or "")
    if size is not None and 1 <= size <= _LARGEST_SIZE:
        return size
    problem = "is missing" if written is None else f"is ignored: {quoted(written)} is not valid"
    warnings.append(f"label {names.GROUP_SIZE} {problem}; write the least number of pods that can run, such as 4")
    return None


def parse_native_group(obj: Json) -> PodGroup:
    spec = fields.mapping(obj, "spec", "")
    gang = fields.mapping(fields.mapping(spec, "schedulingPolicy", "spec."), "gang", "spec.schedulingPolicy.")
    group = _sized(gang, "minCount", "spec.schedulingPolicy.gang.") if gang else PodGroup(0)
    return group._replace(
        taken_whole=fields.mapping(spec, "disruptionMode", "spec.").get("all") is not None,
        unsupported=tuple(f"spec.{key}" for key in _NOT_SUPPORTED if spec.get(key)),
    )


def parse_plugins_group(obj: Json) -> PodGroup:
    return _sized(fields.mapping(obj, "spec", ""), "minMember", "spec.")


def _sized(obj: Json, key: str, path: str) -> PodGroup:
    size = obj.get(key)
    if type(size) is int and 1 <= size <= _LARGEST_SIZE:
        return PodGroup(size)
    problem = "is missing" if size is None else f"is {quoted(str(size))}, which is not a size"
    return PodGroup(0, warning=f"{path}{key} {problem}, so its pods are placed one by one")
