"""Finds each node's agent among the pods: the newest Running one of our namespace that matches the selector."""

import logging
from collections.abc import Mapping
from typing import NamedTuple, Protocol

from evenload_operator.client.api import Json

log = logging.getLogger(__name__)

PORT_NAME = "grpc"


class Directory(Protocol):
    def set_agent(self, node: str, address: str) -> None: ...

    def drop_agent(self, node: str) -> None: ...


class _AgentPod(NamedTuple):
    staying: bool
    created: str
    address: str


class AgentPods:
    def __init__(self, directory: Directory, namespace: str, labels: Mapping[str, str]) -> None:
        self._directory = directory
        self._namespace = namespace
        self._labels = labels
        self._node_of: dict[str, str] = {}
        self._on_node: dict[str, dict[str, _AgentPod]] = {}  # two overlap during a rolling update

    def put(self, obj: Json) -> None:
        metadata = obj["metadata"]
        if metadata["namespace"] != self._namespace:
            return
        uid, node = metadata["uid"], obj["spec"]["nodeName"]
        if not (address := self._address(obj)):
            self.drop(uid)
            return
        pod = _AgentPod("deletionTimestamp" not in metadata, metadata["creationTimestamp"], address)
        if self._on_node.setdefault(node, {}).get(uid) != pod:
            self._node_of[uid] = node
            self._on_node[node][uid] = pod
            self._choose(node)

    def drop(self, uid: str) -> None:
        if node := self._node_of.pop(uid, None):
            del self._on_node[node][uid]
            self._choose(node)

    def _choose(self, node: str) -> None:
        if pods := self._on_node[node]:
            self._directory.set_agent(node, max(pods.values()).address)
        else:
            del self._on_node[node]
            self._directory.drop_agent(node)

    def _address(self, obj: Json) -> str | None:
        status = obj.get("status", {})
        matches = self._labels.items() <= obj["metadata"].get("labels", {}).items()
        if not matches or status.get("phase") != "Running" or not (host := status.get("podIP")):
            return None
        for container in obj["spec"]["containers"]:
            for port in container.get("ports", ()):
                if port.get("name") == PORT_NAME:
                    return f"[{host}]:{port['containerPort']}" if ":" in host else f"{host}:{port['containerPort']}"
        log.warning("agent pod %s has no container port named %s", obj["metadata"]["name"], PORT_NAME)
        return None
