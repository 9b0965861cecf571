"""Sorts every pod that has not ended: bound, waiting for another scheduler, or waiting for us.

They come in one stream, so a pod that moves from one sort to another is never missing or counted twice.
"""

import logging
from collections.abc import Collection

from evenload.placement.errors import ObjectError
from evenload.placement.pod import Pod, parse_pod
from evenload.scheduling.scheduler import Scheduler
from evenload_operator.client.api import Json
from evenload_operator.watching.agent_pods import AgentPods
from evenload_operator.watching.handoff import PodHandoff
from evenload_operator.watching.slip_watch import SlipWatch

log = logging.getLogger(__name__)

NOT_ENDED = "status.phase!=Succeeded,status.phase!=Failed"


class PodStore:
    def __init__(self, scheduler: Scheduler, scheduler_name: str, waiting: PodHandoff, agents: AgentPods) -> None:
        self._scheduler = scheduler
        self._scheduler_name = scheduler_name
        self._waiting = waiting
        self._agents = agents
        self.slips = SlipWatch(scheduler_name)
        self._holding_room: dict[str, Pod] = {}

    def key(self, obj: Json) -> str:
        return str(obj["metadata"]["uid"])

    def known(self) -> Collection[str]:
        return self._holding_room.keys() | self._waiting.by_uid.keys()

    def put(self, obj: Json) -> None:
        uid, spec = self.key(obj), obj["spec"]
        self.slips.forget(uid)
        if spec.get("nodeName"):
            self._agents.put(obj)
            if pod := self._changed(obj):
                self._scheduler.pod_bound(pod)
            self._waiting.remove(uid)
        elif obj["metadata"].get("deletionTimestamp"):
            self.drop(uid)
        elif spec.get("schedulerName") == self._scheduler_name:
            self._waiting.confirm(obj)
        else:
            if pod := self._changed(obj):
                self._scheduler.pod_nominated(pod)
            self.slips.see(obj)

    def drop(self, key: str) -> None:
        self._agents.drop(key)
        self.slips.forget(key)
        # A waiting pod may hold a reservation: it can have been bound and have ended while we were not watching.
        if self._waiting.remove(key) or self._holding_room.pop(key, None) is not None:
            self._scheduler.pod_gone(key)

    def reached(self, version: int) -> None:
        self._waiting.reached(version)

    def _changed(self, obj: Json) -> Pod | None:
        pod = _parse_what_can_be(obj)
        if self._holding_room.get(pod.uid) == pod:
            return None
        self._holding_room[pod.uid] = pod
        return pod


def _parse_what_can_be(obj: Json) -> Pod:
    """A pod that cannot be read whole still takes room, so leave out parts until the rest can be."""
    try:
        return parse_pod(obj)
    except ObjectError as error:
        log.warning("counting only a part of %s", error)
    spec = obj["spec"]
    optional = [("containers", "initContainers", "overhead", "resources"), ("affinity",), ("volumes",)]
    kept = {key: spec[key] for key in ("nodeName", "schedulerName", "priority") if key in spec}
    status = {"nominatedNodeName": obj.get("status", {}).get("nominatedNodeName")}
    pod = parse_pod({"metadata": obj["metadata"], "spec": kept, "status": status})
    for keys in optional:
        more = kept | {key: spec[key] for key in keys if key in spec}
        try:
            pod = parse_pod({"metadata": obj["metadata"], "spec": more, "status": status})
        except ObjectError:
            continue
        kept = more
    return pod
