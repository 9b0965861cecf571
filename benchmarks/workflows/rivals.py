"""Models of other ways to schedule; not anybody's code. Each binds at once."""

from collections import defaultdict
from collections.abc import Iterable
from statistics import fmean

from benchmarks.workflows.play import Policy
from benchmarks.workflows.tasks import Kind, Size
from benchmarks.workflows.world import News, Node, TaskPod, World

_LEAST = Size(0.01, 16)  # that a sizer requests


class KubeScheduler(Policy):
    """By age, to the least allocated node. A pod that does not fit is passed over."""

    async def take_turn(self, news: News) -> None:
        for pod in news.created:
            self.world.resize(pod, self.size(pod))
        too_large: set[Size] = set()
        for pod in self.in_order(self.world.waiting if news.ended else news.created):
            if pod.request in too_large:
                continue
            if nodes := [node for node in self.world.nodes if node.fits(pod.request)]:
                self.world.bind(pod, min(nodes, key=_allocated))
            else:
                too_large.add(pod.request)

    def size(self, pod: TaskPod) -> Size:
        return pod.request

    def in_order(self, pods: Iterable[TaskPod]) -> list[TaskPod]:
        return list(pods)


class AtCreation(KubeScheduler):
    """Behind a webhook, which lowers a new pod's requests to what the pods of its kind have been seen to use."""

    SEEN_AFTER_SECONDS = 15.0  # the CPU of a pod that still runs
    ENDED_RUNS = 3  # before memory is lowered
    MEMORY_MARGIN = 1.25

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self._started: defaultdict[tuple[Kind, Size], list[TaskPod]] = defaultdict(list)

    async def take_turn(self, news: News) -> None:
        for pod in news.started:
            self._started[pod.task.kind, pod.task.request].append(pod)
        await super().take_turn(news)

    def size(self, pod: TaskPod) -> Size:
        now, (cores, mib) = self.world.now, pod.request
        started = self._started[pod.task.kind, pod.task.request]
        seen = [each for each in started if now >= min(each.ended, each.started + self.SEEN_AFTER_SECONDS)]
        if seen:
            cores = min(cores, max(fmean(_mean_cores(each, now) for each in seen), _LEAST.cores))
        if sum(each.ended <= now for each in seen) >= self.ENDED_RUNS:
            mib = min(mib, max(self.MEMORY_MARGIN * max(each.task.use.mib for each in seen), _LEAST.mib))
        return Size(cores, mib)


class Pooled(KubeScheduler):
    """For a pooled world. It gives each task what that will use, and starts the one with the least work first."""

    def size(self, pod: TaskPod) -> Size:
        return Size(max(pod.task.use.cores, _LEAST.cores), pod.task.use.mib)

    def in_order(self, pods: Iterable[TaskPod]) -> list[TaskPod]:
        return sorted(pods, key=lambda pod: pod.task.seconds * pod.task.use.cores)


def _mean_cores(pod: TaskPod, now: float) -> float:
    seconds = min(now, pod.ended) - pod.started
    return pod.cpu_seconds(now) / seconds if seconds else 0.0


def _allocated(node: Node) -> float:
    """The nodes are equal, so the new pod's own share would add the same to each."""
    return node.requested.cores / node.size.cores + node.requested.mib / node.size.mib
