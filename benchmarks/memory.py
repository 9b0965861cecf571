"""The resident memory of the operator and the agents, as pods come and go.

The agents use their real ledger and the /proc probe; nothing runs the pods, so they have no cgroups. Every few pods
belong to a new Job, with new labels and requests, so whatever is cached by shape has to be let go.
"""

import itertools
import sys
import time
from pathlib import Path

from evenload import names
from tests.chaos.report import Report, Row
from tests.chaos.workload import PODS
from tests.cluster import objects
from tests.cluster.client import Json
from tests.cluster.control_plane import ControlPlane
from tests.cluster.deployment import Deployment
from tests.cluster.processes import Process, accepts, free_port, wait_for

_WAVE = 250  # pods that come and go together; two waves overlap
_JOB = 10
_AGENTS = 3
_TENTHS = (0, 2, 4, 7, 10)  # of the run, between which memory is read
_REST_SECONDS = 12.0  # kopf's worker for each pod ends after 5 s, and the agents hear of the last pods within 10 s
_GROWTH_PERCENT = 2
POD_STEP = _TENTHS[-1] * _WAVE


def measure_memory(pods: int) -> Report:
    samples: dict[int, dict[str, float]] = {}
    with ControlPlane() as plane, Deployment(plane) as evenload:
        operator = evenload.start_operator()
        processes = {"operator": operator.process}
        processes |= {f"agent {number}": _start_agent(evenload, f"node{number}") for number in range(_AGENTS)}
        operator.await_leading(_AGENTS)
        waves = pods // POD_STEP
        for begin, end in itertools.pairwise(_TENTHS):
            _churn(evenload, range(begin * waves, end * waves))
            time.sleep(_REST_SECONDS)
            gone = end * waves * _WAVE
            samples[gone] = {name: _resident_mib(process) for name, process in processes.items()}
            print(f"{gone} pods: {samples[gone]}", file=sys.stderr)
        by_fallback = int(operator.metric("evenload_pods_bound_total", decided_by=names.FALLBACK) or 0)
    first, last = min(samples), max(samples)
    rows = [Row("pods placed by the fallback", by_fallback, "under 1%", by_fallback < last / 100)]
    for name in processes:
        growth = 100 * (samples[last][name] / samples[first][name] - 1)
        rows += [Row(f"{name}: MiB after {gone} pods", samples[gone][name]) for gone in (first, last)]
        rows.append(Row(f"{name}: growth, %", round(growth, 1), f"under {_GROWTH_PERCENT}", growth < _GROWTH_PERCENT))
    return Report(rows, {"residentMiB": samples})


def _start_agent(evenload: Deployment, name: str) -> Process:
    node, port = objects.node(name, "256", "1Ti"), free_port()
    node["status"]["allocatable"]["pods"] = str(4 * _WAVE)
    evenload.client.create(node)
    flags = [flag for flag in evenload.agent_flags(name, f"127.0.0.1:{port}", 0) if not flag.startswith("--fixed")]
    process = evenload.plane.spawn("evenload-agent", *flags, "--probe=proc")
    process.wait_until(lambda: accepts(port), f"the agent of {name} to listen")
    evenload.announce_agent(name, "127.0.0.1", port)
    return process


def _churn(evenload: Deployment, waves: range) -> None:
    client = evenload.client
    for wave in waves:
        created = client.create_all(_pod(number) for number in range(wave * _WAVE, (wave + 1) * _WAVE))
        client.delete(f"{PODS}?labelSelector=wave!={wave}")
        wait_for(lambda: not client.items(PODS, fieldSelector="spec.nodeName=", limit="1"), "a wave to be bound", 600)
        running = {"state": {"running": {"startedAt": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())}}}
        for pod in created[:: 2 * _JOB]:  # writing every pod's status would double the run's cost
            client.set_status(pod, {"phase": "Running", "containerStatuses": [{"name": "main", **running}]})
    client.delete(PODS)


def _pod(number: int) -> Json:
    job = f"job{number // _JOB}"
    pod = objects.pod(
        f"{job}-{number}",
        memory=f"{16 + number // _JOB}Ki",
        labels={"job": job, "wave": str(number // _WAVE)},
        annotations={names.CPU_CYCLES: "30G"},
    )
    owner = {"apiVersion": "batch/v1", "kind": "Job", "name": job, "uid": job, "controller": True}
    pod["metadata"]["ownerReferences"] = [owner]
    return pod


def _resident_mib(process: Process) -> float:
    """Without mapped files: the kernel may drop those at any time, which would hide a leak."""
    status = dict(line.split(":", 1) for line in Path(f"/proc/{process.pid}/status").read_text().splitlines())
    return round(sum(int(status[key].split()[0]) for key in ("RssAnon", "VmSwap")) / 1024, 1)
