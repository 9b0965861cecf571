"""The workloads. Both schedulers get the same manifests in the same order, but for `schedulerName`."""

import random
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from evenload import names

NODE_MILLICORES = {"node1": 400, "node2": 600, "node3": 800}
BURNER = ["python3", "-S", "-c", Path(__file__).with_name("burner.py").read_text()]

_EQUAL = (50,) * 12
_UNEQUAL = (150, 150, 100, 100, 50, 50, 50, 50, 25, 25, 25, 25)
_WIDE_AND_NARROW = (250,) * 4 + (25,) * 4  # two wide pods are too much for the smallest node, and three for the next


@dataclass(frozen=True, slots=True)
class Case:
    title: str
    uses_millicores: tuple[int, ...]  # one for each pod
    request_millicores: int
    hidden_millicores: tuple[int, ...] = (0, 0, 0)  # for each node: load outside any pod
    declared: bool = True
    pod_seconds: float = 60.0
    gap_seconds: float = 0.0  # between pods; 0 is one burst
    waves: int = 1  # each comes when the last has ended
    unscored_waves: int = 0  # before those

    def pods(self, scheduler_name: str, image: str, seed: int, wave: int = 0) -> list[dict[str, Any]]:
        uses = random.Random(seed + 1000 * wave).sample(self.uses_millicores, len(self.uses_millicores))
        return [self._pod(f"burner-{wave}-{i}", use / 1000, scheduler_name, image) for i, use in enumerate(uses)]

    def _pod(self, name: str, cores: float, scheduler_name: str, image: str) -> dict[str, Any]:
        annotations = {names.CPU_SECONDS: f"{cores * self.pod_seconds:g}"} if self.declared else {}
        container = {
            "name": "burn",
            "image": image,
            "command": [*BURNER, str(cores), str(self.pod_seconds)],
            "resources": {"requests": {"cpu": f"{self.request_millicores}m"}},
        }
        return {
            "apiVersion": "v1",
            "kind": "Pod",
            "metadata": {"name": name, "annotations": annotations},
            "spec": {"schedulerName": scheduler_name, "restartPolicy": "Never", "containers": [container]},
        }


CASES = {
    "hidden-load": Case("Hidden load", _EQUAL, 50, hidden_millicores=(0, 0, 300)),
    "true-requests": Case("True requests", _EQUAL, 50),
    "loose-requests": Case("Loose requests", _UNEQUAL, 25),
    "undeclared": Case("Loose, undeclared", _UNEQUAL, 25, declared=False, pod_seconds=40.0, gap_seconds=2.0),
    "recurring": Case(
        "Recurring jobs", _WIDE_AND_NARROW, 25, declared=False, pod_seconds=20.0, waves=4, unscored_waves=1
    ),
}
