"""Deleting a preemption's victims. Every write names the pod's uid, so none can reach a namesake. Internal."""

import asyncio
import logging
import time

from evenload.placement.pod import Pod
from evenload.scheduling.cluster_api import RefusedError
from evenload_operator.client.api import JSON, STRATEGIC_PATCH, ApiError, Json, timestamp
from evenload_operator.client.pod_reference import pod_path
from evenload_operator.leader.leader_writes import LeaderWrites
from evenload_operator.writing.events import Events

log = logging.getLogger(__name__)

_ATTEMPTS = 5  # each write is safe to repeat
_WRONG_UID_IN_A_PATCH = 422
_WRONG_UID_IN_A_DELETE = 409


async def preempt(writes: LeaderWrites, events: Events, victim: Pod, preemptor: Pod, node: str, dry_run: bool) -> None:
    """As `Preempts.preempt`."""
    path = pod_path(victim)
    options: Json = {"apiVersion": "v1", "kind": "DeleteOptions", "preconditions": {"uid": victim.uid}}
    try:
        if dry_run:
            await _write(writes, "DELETE", path, options | {"dryRun": ["All"]}, JSON, _WRONG_UID_IN_A_DELETE)
            return
        mark = _mark(victim, preemptor)
        if await _write(writes, "PATCH", f"{path}/status", mark, STRATEGIC_PATCH, _WRONG_UID_IN_A_PATCH):
            await _write(writes, "DELETE", path, options, JSON, _WRONG_UID_IN_A_DELETE)
            events.preempted(victim, preemptor, node)
            log.info(
                "preempted pod %s/%s on %s for pod %s/%s",
                *(victim.namespace, victim.name, node, preemptor.namespace, preemptor.name),
            )
    except ApiError as error:
        log.warning("cannot preempt pod %s/%s: %s", victim.namespace, victim.name, error)
        # The server's own words would name the victim, which may be another tenant's.
        cause = f"HTTP {error.code}" if error.code else "no reply"
        raise RefusedError(f"Preempting a pod on {node} failed ({cause}); the operator's log says why") from error


async def _write(writes: LeaderWrites, method: str, path: str, body: Json, content_type: str, wrong_uid: int) -> bool:
    """False if the pod is gone."""
    failures = 0
    while True:
        try:
            await writes.send(method, path, body, content_type)
        except ApiError as error:
            if error.code == 404 or (error.code == wrong_uid and "uid" in str(error).lower()):
                return False
            failures += 1
            if failures == _ATTEMPTS or not (error.passing and writes.allowed):
                raise
            await asyncio.sleep(error.pause(failures))
        else:
            return True


def _mark(victim: Pod, preemptor: Pod) -> Json:
    """A Job's podFailurePolicy can match this condition, and other tools know its reason."""
    condition = {
        "type": "DisruptionTarget",
        "status": "True",
        "reason": "PreemptionByScheduler",
        "message": f"{preemptor.scheduler_name}: preempting to accommodate a higher priority pod",
        "lastTransitionTime": timestamp(time.time()),
        "observedGeneration": victim.generation,
    }
    return {"metadata": {"uid": victim.uid}, "status": {"conditions": [condition]}}
