"""Which pods are alike, going by what outlasts a run: owners, image tags and run ids come and go. Internal.

A kin is a short phrase that people can read. It is stored, so a change to one forgets what was learnt under it.
Nothing here raises: a pod whose kin cannot be told is still placed.
"""

import hashlib
import re
from collections.abc import Callable
from typing import NamedTuple

from evenload import names
from evenload.load.estimates import MAX_NAME_LENGTH, Kin, kin_of_owner
from evenload.placement import fields
from evenload.placement.fields import Json
from evenload.placement.spec.frameworks import FRAMEWORKS, Clue, Framework, without_run_ids
from evenload.text import quoted

# Owners whose pods are alike, and which outlast them.
_LASTING_OWNERS = ("CronJob", "DaemonSet", "ReplicaSet", "ReplicationController", "StatefulSet")
_TAG_OR_DIGEST = re.compile(r"(?::[^/:@]*)?(?:@.*)?$")
_LONGEST_TEXT = 4096
_LONGEST_COMMAND = 65536


class Kinship(NamedTuple):
    kin: Kin  # closest first
    program: str  # a digest of what it runs. A name can be used again for something else
    deleted_when_done: bool = False


class _Containers(NamedTuple):
    """Only digests of the command are stored, since it may hold a secret."""

    kin: Kin
    images: str
    program: str
    command: str


def parse_kinship(metadata: Json, spec: Json, owner: tuple[str, str] | None, *, runs_once: bool) -> Kinship:
    labels, annotations = (fields.mapping(metadata, key, "metadata.") for key in ("labels", "annotations"))
    listed = fields.mappings(spec, "containers", "spec.")
    containers = _containers((runs_once, [[each.get(key) for key in ("image", "command", "args")] for each in listed]))

    def read(clue: Clue) -> str:
        if not isinstance(clue, tuple):
            return found[1][:_LONGEST_TEXT] if (found := clue.search(containers.command)) else ""
        for key in clue:
            value = annotations.get(key) or labels.get(key)
            if (isinstance(value, str | float) or type(value) is int) and value != "":
                return str(value)[:_LONGEST_TEXT]
        return ""

    by_owner = () if owner is None else kin_of_owner(owner)
    if owner and owner[0] == "ReplicaSet" and owner[1].endswith(suffix := f"-{read(('pod-template-hash',))}"):
        by_owner = (f"Deployment {owner[1].removesuffix(suffix)[:253]}",)
    lasting = bool(by_owner) and by_owner[0].partition(" ")[0] in ("Deployment", *_LASTING_OWNERS)
    framework = None if lasting else _framework(read)
    deletes = framework is not None and framework.deletes
    if names.WORKLOAD in annotations or names.WORKLOAD in labels:
        return Kinship((_named("workload", read((names.WORKLOAD,))),), "", deletes)
    if framework is not None:
        return Kinship(_by_framework(framework, read, containers.images), containers.images, deletes)
    return Kinship(by_owner if lasting else by_owner + containers.kin, containers.program)


def _framework(read: Callable[[Clue], str]) -> Framework | None:
    for framework in FRAMEWORKS:
        if read(framework.needed[0]) and all(map(read, framework.needed)):
            return framework
    return None


def _by_framework(framework: Framework, read: Callable[[Clue], str], images: str) -> Kin:
    name = _named(framework.noun, framework.step(*map(read, framework.needed + framework.optional)))
    if framework.pipeline:
        name = _fitted(f"{name} of {_digest(repr((images, [without_run_ids(read(c)) for c in framework.pipeline])))}")
    return (_fitted(f"{name} in run {_digest(run)}"), name) if (run := read(framework.run)) else (name,)


@fields.remembered
def _containers(essence: tuple[bool, list[list[object]]]) -> _Containers:
    """A job and a service are not alike for having the same containers."""
    runs_once, containers = essence
    images = [_TAG_OR_DIGEST.sub("", image[:512]) for image, *_ in containers if isinstance(image, str) and image]
    words = _words([part for _, *parts in containers for part in parts])
    command = [without_run_ids(word[:_LONGEST_TEXT]) for word in words]
    digest = _digest(repr((runs_once, images, command)))
    kin = (_fitted(f"image {quoted(images[0])} with command {digest}"),) if images else ()
    # A service's arguments are settings, which change from one rollout to the next. A job's say what it does.
    program = command if runs_once else [without_run_ids(w[:_LONGEST_TEXT]) for w in _words([c[1] for c in containers])]
    images_digest = _digest(without_run_ids(repr(images)))
    return _Containers(kin, images_digest, _digest(repr((images_digest, program))), " ".join(words)[:_LONGEST_COMMAND])


def _words(parts: list[object]) -> list[str]:
    return [word for part in parts if isinstance(part, list) for word in part if isinstance(word, str)]


def _named(noun: str, text: str) -> str:
    return _fitted(f"{noun} {quoted(text)}" if len(text) <= 64 else f"{noun} {quoted(text)} {_digest(text)}")


def _fitted(name: str) -> str:
    """Quoting can make ten characters of one."""
    return name if len(name) <= MAX_NAME_LENGTH else f"{name[:128]}... {_digest(name)}"


def _digest(text: str) -> str:
    return hashlib.blake2s(text.encode(errors="backslashreplace"), digest_size=4).hexdigest()
