"""What a pod's manifest tells of how it will run, beyond its amount of work. Internal."""

from functools import lru_cache
from typing import NamedTuple

from evenload.load.estimates import Kin, Variant
from evenload.load.work import Work
from evenload.placement import fields
from evenload.placement.fields import Json
from evenload.placement.spec.kinship import parse_kinship
from evenload.placement.spec.original_requests import parse_original_requests

# Why a container waits when all is well. Any other reason is an error, or the pause after one.
_STARTING = ("", "ContainerCreating", "PodInitializing")


class Traits(NamedTuple):
    ends: bool = False  # by itself, as a job does and a service does not
    kin: Kin = ()
    stuck: bool = False  # a container cannot start, as in ImagePullBackOff
    failed: bool = False  # the pod has failed, or one of its containers has
    variant: Variant = Variant("", 0, 0)  # what it runs, and its original requests
    deleted_when_done: bool = False  # by the tool that made it


NO_TRAITS = Traits()

_shared_traits = lru_cache(maxsize=2048)(Traits)
_shared_variant = lru_cache(maxsize=512)(Variant)


def parse_traits(metadata: Json, spec: Json, status: Json, owner: tuple[str, str] | None, work: Work) -> Traits:
    declares_work = work.cycles is not None or work.cpu_seconds is not None
    restarts_always = fields.text(spec, "restartPolicy", "spec.") in ("", "Always")
    runs_once = not restarts_always or (owner is not None and owner[0] == "Job")
    stuck, failed = False, status.get("phase") == "Failed"
    for key in ("containerStatuses", "initContainerStatuses"):
        for raw in fields.mappings(status, key, "status."):
            state, at = fields.mapping(raw, "state", f"status.{key}[]."), f"status.{key}[].state."
            if "waiting" in state:
                stuck |= fields.mapping(state, "waiting", at).get("reason", "") not in _STARTING
            elif "terminated" in state and key == "containerStatuses":  # a sidecar is killed when all went well
                failed |= bool(fields.mapping(state, "terminated", at).get("exitCode"))
    kin, program, deleted_when_done = parse_kinship(metadata, spec, owner, runs_once=runs_once)
    variant = _shared_variant(program, *parse_original_requests(metadata, spec))
    return _shared_traits(declares_work or runs_once, kin, stuck, failed, variant, deleted_when_done)
