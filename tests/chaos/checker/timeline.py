"""The cluster as it was at any version of its history."""

import bisect
import math
from collections.abc import Iterable
from dataclasses import dataclass

from tests.chaos.checker.evidence import Change, Json
from tests.chaos.checker.rules import Resident

OUR_NAME = "evenload"


@dataclass(eq=False)
class Life:
    """The versions at which things happened to one pod. What never happened did so at infinity."""

    pod: Json  # as it was bound, or else created
    created: int
    bound: float = math.inf
    terminating: float = math.inf
    ended: float = math.inf

    @property
    def name(self) -> str:
        return str(self.pod["metadata"]["name"])

    @property
    def node(self) -> str:
        return str(self.pod["spec"]["nodeName"])

    @property
    def ours(self) -> bool:
        return bool(self.pod["spec"]["schedulerName"] == OUR_NAME)

    def annotation(self, name: str) -> str:
        return str(self.pod["metadata"].get("annotations", {}).get(f"evenload.io/{name}", ""))

    def resident(self, version: float) -> Resident:
        return Resident(self.pod, self.node, self.terminating <= version)


class Timeline:
    def __init__(self, history: Iterable[Change]) -> None:
        lives: dict[str, Life] = {}
        self._nodes: list[tuple[int, dict[str, Json]]] = [(0, {})]
        self._holders: list[tuple[int, str]] = [(0, "")]
        for version, deleted, obj in sorted(history, key=lambda change: change.version):
            if obj["kind"] == "Pod":
                _advance(lives.setdefault(obj["metadata"]["uid"], Life(obj, version)), version, deleted, obj)
            elif obj["kind"] == "Node":
                nodes = {**self._nodes[-1][1], obj["metadata"]["name"]: obj}
                if deleted:
                    del nodes[obj["metadata"]["name"]]
                self._nodes.append((version, nodes))
            else:
                self._holders.append((version, obj["spec"].get("holderIdentity", "")))
        self.lives = list(lives.values())
        self.bound = sorted((life for life in self.lives if life.bound < math.inf), key=lambda life: life.bound)

    def nodes(self, version: float) -> dict[str, Json]:
        return self._nodes[bisect.bisect(self._nodes, version, key=lambda entry: entry[0]) - 1][1]

    def lease_holder(self, version: float) -> str:
        return self._holders[bisect.bisect(self._holders, version, key=lambda entry: entry[0]) - 1][1]

    def present(self, first: float, last: float) -> list[Life]:
        """The pods that held room at some version from `first` to `last`."""
        earlier = self.bound[: bisect.bisect(self.bound, last, key=lambda life: life.bound)]
        return [life for life in earlier if life.ended > first]

    def residents(self, version: float) -> list[Resident]:
        return [life.resident(version) for life in self.present(version, version)]


def _advance(life: Life, version: int, deleted: bool, pod: Json) -> None:
    if pod["spec"].get("nodeName") and life.bound == math.inf:
        life.pod, life.bound = pod, version
    if "deletionTimestamp" in pod["metadata"]:
        life.terminating = min(life.terminating, version)
    if deleted or pod.get("status", {}).get("phase") in ("Succeeded", "Failed"):
        life.ended = min(life.ended, version)
