"""Nodes and pods from Alibaba's cluster-trace-gpu-v2023, or generated ones of similar sizes when it is not given.

The trace has requests and lifetimes, but no use and no clock rates. Cycles made from request × lifetime are exact by
construction, so a benchmark that wants to be fair adds error of its own. GPUs are ignored.

    python -m benchmarks.alibaba --alibaba DIR --nodes 100 --pods 1000 | evenload plan -f -
"""

import argparse
import csv
import json
import random
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from evenload import names
from evenload.load.work import DEFAULT_HZ

NODE_FILE = "openb_node_list_all_node.csv"
POD_FILE = "openb_pod_list_default.csv"

Manifest = dict[str, Any]
Row = TypeVar("Row")


class TraceError(ValueError):
    """A file of the trace cannot be read. The text names it, the line and the cause."""


@dataclass(frozen=True, slots=True)
class TraceNode:
    name: str
    millicores: int
    memory_mib: int

    def manifest(self, hz: float | None = None) -> Manifest:
        resources = {"cpu": f"{self.millicores}m", "memory": f"{self.memory_mib}Mi", "pods": "110"}
        return {
            "apiVersion": "v1",
            "kind": "Node",
            "metadata": {
                "name": self.name,
                "labels": {"kubernetes.io/hostname": self.name},
                "annotations": {} if hz is None else {names.CPU_HZ: f"{hz:.0f}"},
            },
            "status": {"capacity": resources, "allocatable": dict(resources)},
        }


@dataclass(frozen=True, slots=True)
class TracePod:
    name: str
    millicores: int
    memory_mib: int
    seconds: float  # how long it lived

    @property
    def cycles(self) -> float:
        """Modelled: its whole request for its whole life."""
        return self.millicores / 1000 * self.seconds * DEFAULT_HZ

    def manifest(self, cycles: float | None) -> Manifest:
        requests = {"cpu": f"{self.millicores}m", "memory": f"{self.memory_mib}Mi"}
        return {
            "apiVersion": "v1",
            "kind": "Pod",
            "metadata": {
                "name": self.name,
                "namespace": "default",
                "annotations": {} if cycles is None else {names.CPU_CYCLES: f"{cycles:.0f}"},
            },
            "spec": {
                "schedulerName": names.SCHEDULER_NAME,
                "containers": [{"name": "work", "image": "work", "resources": {"requests": requests}}],
            },
        }


@dataclass(frozen=True, slots=True)
class Trace:
    origin: str  # for captions: which of the two this is
    nodes: list[TraceNode]
    pods: list[TracePod]

    def manifests(self, nodes: int, pods: int, seed: int = 0) -> list[Manifest]:
        """A seeded sample: Nodes, then unbound Pods that declare their cycles."""
        if not (0 < nodes <= len(self.nodes) and 0 <= pods <= len(self.pods)):
            raise TraceError(f"ask for 1 to {len(self.nodes)} nodes and 0 to {len(self.pods)} pods")
        rng = random.Random(seed)
        return [
            *(node.manifest() for node in rng.sample(self.nodes, nodes)),
            *(pod.manifest(pod.cycles) for pod in rng.sample(self.pods, pods)),
        ]


def add_trace_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--alibaba",
        type=Path,
        metavar="DIR",
        help=f"the folder with {NODE_FILE} and {POD_FILE} (default: generate a workload)",
    )


def load_trace(directory: Path | None) -> Trace:
    if directory is None:
        print("No --alibaba folder was given: the workload is generated.", file=sys.stderr)
        return _generate(random.Random(0))
    return Trace("Alibaba trace", _read(directory / NODE_FILE, _node), _read(directory / POD_FILE, _pod))


def _node(row: dict[str, str]) -> TraceNode:
    return TraceNode(row["sn"], int(row["cpu_milli"]), int(row["memory_mib"]))


def _pod(row: dict[str, str]) -> TracePod:
    start = row["scheduled_time"] or row["creation_time"]  # some were never scheduled
    seconds = max(float(row["deletion_time"]) - float(start), 1.0)
    return TracePod(row["name"], int(row["cpu_milli"]), int(row["memory_mib"]), seconds)


def _read(path: Path, parse: Callable[[dict[str, str]], Row]) -> list[Row]:
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            reader = csv.DictReader(file, restval="")
            try:
                rows = [parse(row) for row in reader]
            except KeyError as error:
                raise TraceError(f"{path}: no column {error}") from None
            except (ValueError, csv.Error) as error:
                raise TraceError(f"{path}, line {reader.line_num}: {error}") from None
    except OSError as error:
        raise TraceError(f"{path}: {error.strerror}") from None
    if not rows:
        raise TraceError(f"{path}: no rows")
    return rows


def _generate(rng: random.Random) -> Trace:
    node_cores = rng.choices([16, 32, 64, 96, 128], weights=[2, 3, 1, 12, 2], k=1500)
    pod_cores = rng.choices([2, 4, 8, 12, 16, 32], weights=[2, 4, 3, 7, 3, 1], k=8000)
    return Trace(
        "generated workload",
        [TraceNode(f"node-{i:04}", cores * 1000, cores * 5120) for i, cores in enumerate(node_cores)],
        [
            TracePod(f"pod-{i:04}", cores * 1000, cores * rng.choice([2048, 4096]), rng.lognormvariate(6.4, 1.8))
            for i, cores in enumerate(pod_cores)
        ],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="Print a sample of the trace as a List of Nodes and Pods.")
    add_trace_flag(parser)
    parser.add_argument("--nodes", type=int, default=100)
    parser.add_argument("--pods", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    try:
        items = load_trace(args.alibaba).manifests(args.nodes, args.pods, args.seed)
    except TraceError as error:
        parser.error(str(error))
    json.dump({"apiVersion": "v1", "kind": "List", "items": items}, sys.stdout)


if __name__ == "__main__":
    main()
