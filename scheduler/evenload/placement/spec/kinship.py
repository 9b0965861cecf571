"""Which pods are alike, going by what outlasts a run: owners, image tags and run ids come and go. Internal.

A kin is a short phrase that people can read. It is stored, so a change to one forgets what was learnt under it.
Nothing here raises: a pod whose kin cannot be told is still placed.
"""

import hashlib
import re
from collections.abc import Callable

from evenload import names
from evenload.load.estimates import Kin, kin_of_owner
from evenload.placement import fields
from evenload.placement.fields import Json
from evenload.text import quoted

# Owners whose pods are alike, and which outlast them.
_LASTING_OWNERS = ("CronJob", "DaemonSet", "ReplicaSet", "ReplicationController", "StatefulSet")
# What generateName appends, or a time.
_GENERATED_SUFFIX = re.compile(r"-?[bcdfghjklmnpqrstvwxz24-9]{5}$|-[0-9]{8,}$")
_ARGO_POSITION_OR_ITEM = re.compile(r"\[[0-9]+\]|\([^()]*\)")
_GITLAB_SHARD = re.compile(r" [0-9]+/[0-9]+$")
# Uuids, dates and times, commits and build numbers. A short number is more likely a setting, such as `-j 8`.
_RUN_ID = re.compile(
    r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}|[0-9]{4}[-/][0-9]{2}[-/][0-9]{2}(?:[T ][0-9:.]{5,15})?"
    r"|\b[0-9a-f]{7,}\b|[0-9]{4,}"
)
_TAG_OR_DIGEST = re.compile(r"(?::[^/:@]*)?(?:@.*)?$")
_LONGEST_TEXT = 4096


def parse_kin(metadata: Json, spec: Json, owner: tuple[str, str] | None, *, runs_once: bool) -> Kin:
    """Closest first. A job and a service are not alike for having the same containers."""
    labels, annotations = (fields.mapping(metadata, key, "metadata.") for key in ("labels", "annotations"))

    def mark(key: str) -> str:
        value = annotations.get(key) or labels.get(key)
        return str(value)[:_LONGEST_TEXT] if isinstance(value, str | float) or type(value) is int else ""

    if names.WORKLOAD in annotations or names.WORKLOAD in labels:
        return (f"workload {_short(mark(names.WORKLOAD))}",)
    by_owner: Kin = ()
    if owner is not None:
        if owner[0] == "ReplicaSet" and owner[1].endswith(suffix := f"-{mark('pod-template-hash')}"):
            return (f"Deployment {owner[1].removesuffix(suffix)}",)
        by_owner = kin_of_owner(owner)
        if by_owner[0].partition(" ")[0] in _LASTING_OWNERS:
            return by_owner
    if framework := _by_framework(mark):
        return (framework,)
    containers = fields.mappings(spec, "containers", "spec.")
    essence = [[each.get(key) for key in ("image", "command", "args")] for each in containers]
    return by_owner + _by_containers((runs_once, essence))


def _by_framework(mark: Callable[[str], str]) -> str | None:
    if (workflow := mark("workflows.argoproj.io/workflow")) and (node := mark("workflows.argoproj.io/node-name")):
        step = _ARGO_POSITION_OR_ITEM.sub("", node.removeprefix(workflow))
        return f"Argo step {_short(_without_run(workflow) + step)}"
    if task := mark("tekton.dev/pipelineTask") or mark("tekton.dev/task"):
        # A pipeline that is written inside its run is named after the run.
        pipeline = _without_run(mark("tekton.dev/pipeline"))
        return f"Tekton task {_short(f'{pipeline}/{task}' if pipeline else task)}"
    if (role := mark("spark-role")) and (app := mark("sparkoperator.k8s.io/app-name") or mark("spark-app-name")):
        return f"Spark application {_short(f'{_without_run(app)}/{role}')}"
    if job := mark("job.runner.gitlab.com/name"):
        project = mark("project.runner.gitlab.com/id")
        return f"GitLab job {_short(project + '/' + _GITLAB_SHARD.sub('', job))}"
    return None


@fields.remembered
def _by_containers(essence: tuple[bool, list[list[object]]]) -> Kin:
    runs_once, containers = essence
    images = [_TAG_OR_DIGEST.sub("", image[:512]) for image, *_ in containers if isinstance(image, str) and image]
    if not images:
        return ()
    words = [word for _, *parts in containers for part in parts if isinstance(part, list) for word in part]
    commands = [_RUN_ID.sub("#", word[:_LONGEST_TEXT]) for word in words if isinstance(word, str)]
    # Only a digest of the command is kept, since it may hold a secret.
    return (f"image {quoted(images[0])} with command {_digest(repr((runs_once, images, commands)))}",)


def _without_run(name: str) -> str:
    return _RUN_ID.sub("#", _GENERATED_SUFFIX.sub("", name))


def _short(text: str) -> str:
    return quoted(text) if len(text) <= 64 else f"{quoted(text)} {_digest(text)}"


def _digest(text: str) -> str:
    return hashlib.blake2s(text.encode(errors="replace"), digest_size=4).hexdigest()
