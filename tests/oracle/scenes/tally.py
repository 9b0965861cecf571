"""Both schedulers' outcomes, added up over the scenes."""

from collections import Counter
from dataclasses import dataclass, field

from tests.oracle.scenes.generate import Hosts, Scene
from tests.oracle.scenes.outcome import COMFORT, Outcome

LEAST_WEIGHT_RATIO = 0.98
MORE_PENDING = "more pods are left pending"


@dataclass
class Totals:
    weight: Counter[str] = field(default_factory=Counter)  # met in the comfortable scenes, by kind of wish
    weight_in_all: int = 0
    crowded: int = 0  # workloads over a limit, for whatever reason
    broken: list[str] = field(default_factory=list)  # those of them that break the promise
    pending: int = 0
    hottest: float = 0.0  # the sum over the scenes
    hottest_in_comfortable: float = 0.0
    overloaded: int = 0  # scenes with a node above 100%

    def add(self, seed: int, outcome: Outcome, comfortable: bool) -> None:
        met, crowded = outcome.weight_met(), outcome.crowded()
        self.weight.update(met if comfortable else ())
        self.weight_in_all += met.total()
        self.crowded += len(crowded)
        self.broken += [f"seed {seed}, workload {app}" for app, broken in crowded.items() if broken]
        self.pending += outcome.pending
        self.hottest += outcome.hottest
        self.hottest_in_comfortable += outcome.hottest * comfortable
        self.overloaded += outcome.hottest > 1 + 1e-9


@dataclass
class Tally:
    kubernetes: str = ""
    scenes: int = 0
    comfortable: int = 0  # scenes in which kube-scheduler left every node under comfort, so that evenload could too
    pods: int = 0
    ours: Totals = field(default_factory=Totals)
    theirs: Totals = field(default_factory=Totals)

    def add(self, scene: Scene, our_hosts: Hosts, their_hosts: Hosts) -> None:
        ours, theirs = Outcome(scene, our_hosts), Outcome(scene, their_hosts)
        comfortable = theirs.hottest <= COMFORT
        self.scenes += 1
        self.comfortable += comfortable
        self.pods += len(scene.arrivals)
        self.ours.add(scene.seed, ours, comfortable)
        self.theirs.add(scene.seed, theirs, comfortable)

    def failures(self) -> list[str]:
        ours, theirs = self.ours, self.theirs
        checks = {
            "too little stated weight is met": ours.weight.total() < LEAST_WEIGHT_RATIO * theirs.weight.total(),
            f"the replica promise is broken: {'; '.join(ours.broken[:10])}": bool(ours.broken),
            MORE_PENDING: ours.pending > theirs.pending,
            "the hottest node is no cooler": ours.hottest >= theirs.hottest,
        }
        return [failure for failure, failed in checks.items() if failed]

    def report(self) -> str:
        def column(totals: Totals) -> dict[str, str]:
            return {
                "stated weight met under comfort": f"{totals.weight.total():,}",
                **{f"  {kind}": f"{totals.weight[kind]:,}" for kind in sorted(self.ours.weight | self.theirs.weight)},
                "stated weight met in all scenes": f"{totals.weight_in_all:,}",
                "workloads that break the replica promise": f"{len(totals.broken):,}",
                "workloads over a limit for any reason": f"{totals.crowded:,}",
                "pods left pending": f"{totals.pending:,}",
                "mean hottest node": f"{totals.hottest / self.scenes:.1%}",
                "  under comfort": f"{totals.hottest_in_comfortable / max(self.comfortable, 1):.1%}",
                "scenes with a node above 100%": f"{totals.overloaded:,}",
            }

        ours, theirs = column(self.ours), column(self.theirs)
        return "\n".join(
            [
                f"{self.scenes:,} scenes with {self.pods:,} pods; {self.comfortable:,} of them under comfort",
                f"{'':42}{'evenload':>10}{'kube-scheduler':>16}",
                *(f"{title:42}{ours[title]:>10}{theirs[title]:>16}" for title in ours),
                f"Under comfort, evenload meets {self.ours.weight.total() / max(self.theirs.weight.total(), 1):.1%} "
                f"as much stated weight as kube-scheduler {self.kubernetes}",
                *(f"FAILED: {failure}" for failure in self.failures()),
            ]
        )
