"""The cases, in the order in which they run. Those that follow each other on as many nodes share a stage."""

import contextlib
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from benchmarks.speed import large, preemption, stream, workloads
from benchmarks.speed.backlog import Figures, run_backlog
from benchmarks.speed.contenders import EVENLOAD, LIMIT, SHIPPED, TUNED
from benchmarks.speed.lone import run_lone
from benchmarks.speed.report import Runs
from benchmarks.speed.stage import Stage, stage
from tests.cluster.client import Json


class Backlog(NamedTuple):
    title: str
    nodes: int
    make_pod: Callable[..., Json]
    count: int
    rivals: Sequence[str]


# As shipped, kube-scheduler is held to the same rate at any size. The bind limit does not depend on the pods' rules.
BACKLOGS = {
    "100": Backlog("3,000 on 100", 100, workloads.plain_pod, 3000, (TUNED, SHIPPED, LIMIT)),
    "1000": Backlog("5,000 on 1,000", 1000, workloads.plain_pod, 5000, (TUNED, LIMIT)),
    "mix": Backlog("5,000 mixed on 1,000", 1000, workloads.mixed_pod, 5000, (TUNED,)),
    "replicas": Backlog("5,000 replicas on 1,000", 1000, workloads.replica_pod, 5000, (TUNED,)),
    "indexed": Backlog("5,000 indexed on 1,000", 1000, workloads.indexed_pod, 5000, (TUNED,)),
    "5000": Backlog("5,000 on 5,000", 5000, workloads.plain_pod, 5000, (TUNED, LIMIT)),
}
STARTS = {"large": 5000, "medium": 500}  # nodes
CASES = [*BACKLOGS, *STARTS, "idle", "stream", "preemption", "lone"]


class Bench:
    def __init__(self, contenders: Sequence[str], repeats: int) -> None:
        self._contenders = contenders
        self._repeats = repeats
        self._cleanup = contextlib.ExitStack()
        self._shared: Stage | None = None

    def close(self) -> None:
        self._shared = None
        self._cleanup.close()

    def measure(self, case: str) -> Runs:
        if backlog := BACKLOGS.get(case):
            turn = partial(run_backlog, self._stage(backlog.nodes), make_pod=backlog.make_pod, count=backlog.count)
            return self._in_turns(case, turn, *backlog.rivals)
        if case in STARTS:
            ready = self._stage(STARTS[case])
            self._shared = None  # it is full from here on
            large.populate(ready)
            return self._in_turns(case, partial(large.run_start, ready), TUNED)
        if case == "stream":
            return self._in_turns(case, partial(stream.run_stream, self._stage(100)), SHIPPED)
        self.close()
        if case == "idle":
            with stage(100, unhosted=1) as ready:
                return {EVENLOAD: [stream.run_idle(ready, stream.start_lone_agent(ready))]}
        if case == "preemption":
            with stage(1000, helm_flags=preemption.HELM_FLAGS) as ready:
                preemption.add_priority_class(ready)
                return self._in_turns(case, partial(preemption.run_preemptors, ready), TUNED)
        return run_lone(self._repeats)

    def _stage(self, nodes: int) -> Stage:
        if self._shared is None or self._shared.nodes != nodes:
            self.close()
            self._shared = self._cleanup.enter_context(stage(nodes))
        return self._shared

    def _in_turns(self, case: str, turn: Callable[[str], Figures], *rivals: str) -> Runs:
        runs: Runs = {name: [] for name in (EVENLOAD, *rivals) if name in self._contenders}
        for _ in range(self._repeats):
            for name, turns in runs.items():
                turns.append(turn(name))
                print(case, name, {key: round(value, 2) for key, value in turns[-1].items()}, file=sys.stderr)
        return runs
