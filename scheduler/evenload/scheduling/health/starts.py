"""Whether each of our bound pods gets going or fails as it starts, going by its status. Pure. Internal."""

from evenload.placement.pod import Pod
from evenload.scheduling.health.sick_nodes import SETTLED_SECONDS, SickNodes

_NEVER_STARTS_SECONDS = 600.0  # as in ContainerCreating on a node with no network. Large images take minutes


class Starts:
    def __init__(self, sick_nodes: SickNodes) -> None:
        self._sick_nodes = sick_nodes
        self._starting: dict[str, tuple[Pod, float]] = {}  # with the time of its binding

    def bound(self, pod: Pod, now: float) -> None:
        self._starting[pod.uid] = pod, now
        self.changed(pod, now)

    def changed(self, pod: Pod, now: float) -> None:
        if pod.uid not in self._starting:
            return
        _, since = self._starting.pop(pod.uid)
        if pod.deleting:
            return
        if pod.traits.stuck or pod.traits.failed:
            self._sick_nodes.failed(pod, now)
        else:
            self._starting[pod.uid] = pod, since

    def gone(self, uid: str) -> None:
        self._starting.pop(uid, None)

    def check(self, now: float) -> None:
        for pod, since in list(self._starting.values()):
            if pod.started is not None and now - max(pod.started, since) >= SETTLED_SECONDS:
                self._sick_nodes.ran(pod, now)
            elif pod.started is None and now - since >= _NEVER_STARTS_SECONDS:
                self._sick_nodes.failed(pod, now)
            else:
                continue
            del self._starting[pod.uid]
        self._sick_nodes.expire(now)
