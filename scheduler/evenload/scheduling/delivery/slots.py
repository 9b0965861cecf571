"""Which binding gets the next of the few slots for requests under way. Pure. Internal.

A failing webhook can keep each request for seconds. So bindings that are likely to fail go last and share a quarter of
the slots: those of a workload whose latest binding failed, and after them those that have failed before themselves.
"""

from collections import deque
from collections.abc import Hashable

from evenload.scheduling.delivery.bind_order import BindOrder, QueuedBinding


class BindSlots:
    def __init__(self, order: BindOrder, count: int) -> None:
        self._order = order
        self._count = count
        self._taken: set[QueuedBinding] = set()
        self._taken_in_doubt: set[QueuedBinding] = set()
        self._cleared: deque[QueuedBinding] = deque()  # no longer in doubt
        self._failing: dict[Hashable, deque[QueuedBinding]] = {}  # by workload
        self._retries: deque[QueuedBinding] = deque()

    def take(self) -> QueuedBinding | None:
        """The next binding to send, which now has a slot."""
        if len(self._taken) >= self._count:
            return None
        binding = self._next_healthy()
        if binding is None and len(self._taken_in_doubt) < max(self._count // 4, 1):
            queues = (*self._failing.values(), self._retries)
            if binding := next(filter(None, map(self._next_of, queues)), None):
                self._taken_in_doubt.add(binding)
        if binding is not None:
            self._taken.add(binding)
        elif not self._order.jobs:
            self._failing.clear()
        return binding

    def free(self, binding: QueuedBinding) -> None:
        """Safe to call twice."""
        self._taken.discard(binding)
        self._taken_in_doubt.discard(binding)

    def put_back(self, binding: QueuedBinding) -> None:
        """It had a slot, and was delayed."""
        self._cleared.append(binding)

    def succeeded(self, binding: QueuedBinding) -> None:
        self._cleared += self._failing.pop(_workload(binding), ())

    def failed(self, binding: QueuedBinding) -> None:
        self._failing.setdefault(_workload(binding), deque())

    def _next_healthy(self) -> QueuedBinding | None:
        while binding := self._next_of(self._cleared) or self._order.next_ready():
            queue = self._retries if binding.is_retry else self._failing.get(_workload(binding))
            if queue is None:
                return binding
            queue.append(binding)
        return None

    def _next_of(self, queue: deque[QueuedBinding]) -> QueuedBinding | None:
        while queue:
            if self._order.holds(binding := queue.popleft()):
                return binding
        return None


def _workload(binding: QueuedBinding) -> Hashable:
    return binding.pod.namespace, binding.pod.owner
