"""How long after a leader or an agent fails the next pod is bound, with the chart's own settings."""

import contextlib
import itertools
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from random import Random

from benchmarks.agent_host import start_hosted_agents
from evenload import names
from tests.chaos import record
from tests.chaos.report import Report, Row
from tests.cluster import objects
from tests.cluster.client import Json
from tests.cluster.control_plane import ControlPlane
from tests.cluster.deployment import Deployment, Operator
from tests.cluster.processes import Process

_VICTIM = "victim"
_POLL_SECONDS = 0.02
_GIVE_UP_SECONDS = 120.0
_RENEWAL_SECONDS = 2.0
_pod_numbers = itertools.count()


def measure_recovery(trials: int, sizes: Sequence[int], seed: int) -> Report:
    times: dict[tuple[str, int], list[float]] = {}  # by what happened and its target
    with _cluster(3) as evenload:
        operators, dice = [evenload.start_operator(), evenload.start_operator()], Random(seed)
        for how, end, target in (("killed", Process.kill, 20), ("stopped", _terminate, 3)):
            times[f"leader {how}", target] = [_lose_leader(evenload, operators, end, dice) for _ in range(trials)]
    for size in sizes:
        with _cluster(size) as evenload:
            operator = evenload.start_operator()
            for how, end, mend in (
                ("killed", Process.kill, Process.start),
                ("frozen", Process.freeze, Process.thaw),
            ):
                seconds = [_lose_agent(evenload, operator, size, end, mend) for _ in range(trials)]
                times[f"agent {how}, of {size}", 3] = seconds
    rows = []
    for (what, target), seconds in times.items():
        rows.append(Row(f"{what}: median seconds", round(statistics.median(seconds), 2)))
        rows.append(Row(f"{what}: worst seconds", round(max(seconds), 2), f"under {target}", max(seconds) < target))
    return Report(rows, {"trials": {what: seconds for (what, _), seconds in times.items()}})


@contextlib.contextmanager
def _cluster(size: int) -> Iterator[Deployment]:
    """The victim has a process of its own, and the other agents share one."""
    others = [f"node{number}" for number in range(size - 1)]
    with ControlPlane() as plane, Deployment(plane) as evenload:
        evenload.add_nodes({_VICTIM: 1.0})
        plane.client.create_all(map(objects.node, others))
        start_hosted_agents(evenload, others)
        yield evenload


def _terminate(process: Process) -> None:
    process.popen.terminate()


def _bind_one(evenload: Deployment) -> tuple[float, Json]:
    """When a new pod was seen bound, and its annotations. It is too large to be placed without a round of its own."""
    client = evenload.client
    path = client.path(
        client.create(objects.pod(f"p{next(_pod_numbers)}", "4", annotations={names.CPU_CYCLES: "600G"}))
    )
    deadline = time.monotonic() + _GIVE_UP_SECONDS
    while not (pod := client.get(path))["spec"].get("nodeName"):
        if time.monotonic() > deadline:
            raise TimeoutError(f"no pod was bound in {_GIVE_UP_SECONDS:g} s: {pod['status']}")
        time.sleep(_POLL_SECONDS)
    seen = time.monotonic()
    client.delete(path)
    return seen, pod["metadata"]["annotations"]


def _rounds_maker(annotations: Json) -> str:
    """Each operator process begins its round ids with a prefix of its own."""
    return str(annotations[names.ROUND].partition("-")[0])


def _lose_leader(
    evenload: Deployment, operators: Sequence[Operator], end: Callable[[Process], None], dice: Random
) -> float:
    for operator in operators:
        operator.await_ready()
    old = _rounds_maker(_bind_one(evenload)[1])
    (leader,) = (operator.process for operator in operators if operator.identity == evenload.leader())
    time.sleep(dice.uniform(0.0, _RENEWAL_SECONDS))  # the time to take over depends on the age of the last renewal
    began = time.monotonic()
    end(leader)
    while _rounds_maker((bound := _bind_one(evenload))[1]) == old:
        pass
    leader.popen.wait()
    leader.start()
    return bound[0] - began


def _lose_agent(
    evenload: Deployment, operator: Operator, size: int, end: Callable[[Process], None], mend: Callable[[Process], None]
) -> float:
    def members(annotations: Json) -> int:
        agreed = record.read_accepted([operator.process.log]).get(annotations[names.ROUND])
        return agreed.agents if agreed else 0

    operator.await_leading(size)
    while members(_bind_one(evenload)[1]) != size:
        operator.await_leading(size)
    began = time.monotonic()
    end(evenload.agents[_VICTIM])
    while not 0 < members((bound := _bind_one(evenload))[1]) < size:
        if time.monotonic() - began > _GIVE_UP_SECONDS:
            raise TimeoutError(f"the other agents reached no consensus in {_GIVE_UP_SECONDS:g} s")
    mend(evenload.agents[_VICTIM])
    return bound[0] - began
