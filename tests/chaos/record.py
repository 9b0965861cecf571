"""The evidence of a run, as files in one folder: the API server's whole history, the processes' logs and a summary."""

import http.client
import json
import re
import ssl
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

from tests.chaos import logged_errors
from tests.chaos.checker.evidence import Accepted, Calm, Change, Evidence, Inputs, Sending
from tests.chaos.services import budget
from tests.cluster import objects
from tests.cluster.client import Json
from tests.cluster.control_plane import ControlPlane
from tests.cluster.deployment import NAMESPACE

KEEP_HISTORY = "--etcd-compaction-interval=0"

_END = "end-of-history"
_HISTORY, _SUMMARY = "history.jsonl", "run.json"
_TAKEN_IN = re.compile(r"/api/v1/(pods|nodes) is taken in up to version (\d+)")
_SENDING = re.compile(r"round (\S+): sending pod (\S+) to (\S+)")
_ACCEPTED = re.compile(r"round (\S+): level (\S+) by consensus for \d+ pods; (\d+) agents")
_INPUTS = re.compile(r"round (\S+): share (\S+), load (\S+), promised (\S+), capacity (\S+), relay (True|False)")


@dataclass(frozen=True)
class Summary:
    """What only the run itself knows."""

    seed: int
    pods: int  # the least that evenload had to bind
    struck: dict[str, int]  # how often each kind of fault that was planned took effect
    seconds: float
    epsilon: float
    calms: list[Calm]
    looked_up: list[str]
    operator_logs: dict[str, str]  # file names, by identity
    agent_logs: dict[str, str]  # by node
    evictions_an_hour: float = 0.0


def save(folder: Path, summary: Summary, history: Iterable[Change]) -> None:
    with (folder / _HISTORY).open("w") as file:
        file.writelines(json.dumps(change) + "\n" for change in history)
    (folder / _SUMMARY).write_text(json.dumps(asdict(summary)) + "\n")


def load(folder: Path) -> tuple[Summary, Evidence]:
    if not (folder / _SUMMARY).exists():
        raise SystemExit(
            f"python -m tests.chaos: {folder} has no {_SUMMARY}, so it is not the folder of a finished run"
        )
    summary = Summary(**json.loads((folder / _SUMMARY).read_text()))
    operators = {identity: folder / name for identity, name in summary.operator_logs.items()}
    return summary, Evidence(
        summary.epsilon,
        [Change(*json.loads(line)) for line in _lines([folder / _HISTORY])],
        read_sendings(operators),
        read_inputs({node: folder / name for node, name in summary.agent_logs.items()}),
        read_accepted(operators.values()),
        [Calm(*calm) for calm in summary.calms],
        summary.looked_up,
        summary.evictions_an_hour,
    )


def read_history(plane: ControlPlane) -> list[Change]:
    """Every write to a Pod, a Node, a budget or the Lease. The API server must have had `KEEP_HISTORY`.

    No live watch outlasts a restart without a gap. One from version 1 has none, if no cache answers it.
    """
    plane.apiserver.command.append("--watch-cache=false")
    plane.restart_apiserver()
    lease = {
        "apiVersion": "coordination.k8s.io/v1",
        "kind": "Lease",
        "metadata": {"name": _END, "namespace": NAMESPACE},
    }
    ends = {"/api/v1/pods": objects.pod(_END), "/api/v1/nodes": objects.node(_END)}
    ends |= {plane.client.collection(obj): obj for obj in (lease, budget(_END, 0))}
    plane.client.create_all(ends.values())
    return [change for path in ends for change in _replay(plane, path)]


def _replay(plane: ControlPlane, path: str) -> Iterator[Change]:
    tls = ssl.create_default_context(cafile=plane.certificate)
    connection = http.client.HTTPSConnection("127.0.0.1", plane.port, context=tls, timeout=300)
    try:
        headers = {"Authorization": f"Bearer {plane.admin_token}"}
        connection.request("GET", f"{path}?watch=true&resourceVersion=1", headers=headers)
        for line in connection.getresponse():
            event: Json = json.loads(line)
            if event.get("type") not in ("ADDED", "MODIFIED", "DELETED"):
                raise RuntimeError(f"the history of {path} cannot be read: {event}")
            metadata = event["object"]["metadata"]
            if metadata["name"] == _END:
                return
            metadata.pop("managedFields", None)
            yield Change(int(metadata["resourceVersion"]), event["type"] == "DELETED", event["object"])
        raise RuntimeError(f"the history of {path} broke off")
    finally:
        connection.close()


def read_sendings(logs: Mapping[str, Path]) -> dict[tuple[str, str, str], Sending]:
    """From the operators' debug logs, by identity. One event loop writes each, so its lines are in causal order."""
    sendings = {}
    for operator, log in logs.items():
        versions = {"pods": 0, "nodes": 0}
        for sequence, line in enumerate(_lines([log])):
            if found := _TAKEN_IN.search(line):
                versions[found[1]] = int(found[2])
            elif found := _SENDING.search(line):
                if not all(versions.values()):
                    raise RuntimeError(f"{log} does not say how far the watches had come before: {line}")
                sendings[found[1], found[2], found[3]] = Sending(
                    operator, versions["pods"], versions["nodes"], sequence
                )
    return sendings


def taken_in(log: Path, kind: str) -> int:
    """The version up to which a running operator has been told of "pods" or "nodes"."""
    return max((int(version) for each, version in _TAKEN_IN.findall(log.read_text()) if each == kind), default=0)


def sent_uids(log: Path) -> set[str]:
    return {uid for _, uid, _ in _SENDING.findall(log.read_text())}


def read_accepted(logs: Iterable[Path]) -> dict[str, Accepted]:
    matches = filter(None, map(_ACCEPTED.search, _lines(logs)))
    return {found[1]: Accepted(float(found[2]), int(found[3])) for found in matches}


def read_inputs(logs: Mapping[str, Path]) -> dict[str, dict[str, Inputs]]:
    """From the agents' debug logs, by node."""
    inputs: dict[str, dict[str, Inputs]] = {}
    for node, log in logs.items():
        for found in filter(None, map(_INPUTS.search, _lines([log]))):
            share, load, promised, capacity = map(float, found.groups()[1:5])
            relay = found[6] == "True"
            inputs.setdefault(found[1], {})[node] = Inputs(share, load + promised, 0.0 if relay else capacity)
    return inputs


def read_errors(folder: Path, summary: Summary) -> list[str]:
    logs = [folder / name for name in (*summary.operator_logs.values(), *summary.agent_logs.values())]
    return [
        f"{log.name}: {error}" for log in logs for error in logged_errors.unexcused(log.read_text(errors="replace"))
    ]


def _lines(logs: Iterable[Path]) -> Iterator[str]:
    for log in logs:
        with log.open(errors="replace") as lines:
            yield from lines
