"""Setting a pod aside: its state, its promise, and what the API server is told of both. Internal."""

from collections.abc import Callable

from evenload import names
from evenload.placement.pod import Pod
from evenload.scheduling.cluster_api import ClusterApi, Preempts
from evenload.scheduling.nominations import Nominations
from evenload.scheduling.queue.pending import PendingPods


class Holding:
    def __init__(
        self,
        pending: PendingPods,
        nominations: Nominations,
        api: ClusterApi,
        wake: Callable[[], None],
        clock: Callable[[], float],
    ) -> None:
        self._pending = pending
        self._nominations = nominations
        self._api = api
        self._nominating_api = api if isinstance(api, Preempts) else None
        self._wake = wake
        self._clock = clock

    def hold(self, pod: Pod, reason: str, message: str, by_load: bool = False) -> None:
        if (entry := self._pending.entries.get(pod.uid)) is None:
            return
        nominations = self._nominations
        promised = pod.uid in nominations.by_uid and nominations.outlasts(pod.uid, reason, entry.failures)
        news = self._pending.set_aside(pod, reason, message, self._clock(), held_by_load=by_load, promised=promised)
        if (promised or pod.uid in nominations.written) and nominations.must_be_written(pod.uid, entry.preemptions):
            if self._nominating_api is not None:
                self._nominating_api.nominate(pod, nominations.public_node(pod.uid), entry.preemptions)
            news = True
        # The API server itself says that a pod is gated.
        if news and reason != names.SCHEDULING_GATED:
            self._api.report_pending(pod, reason, message)
        self._wake()

    def retell(self, most: int) -> None:
        """Pass verdicts on to the pods for which others of their line stood."""
        for retelling in self._pending.retellings(self._clock(), most):
            self.hold(*retelling)
