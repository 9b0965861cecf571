"""What must hold at each eviction. Like the other checker, it judges by what the scheduler has been told."""

import json

from tests.simulator.checker import BreachError
from tests.simulator.objects import OURS

_BURST = 5


class MovesChecker:
    def __init__(self, settings, server, loop):
        self._settings = settings
        self._server = server
        self._loop = loop
        self._times = []

    def on_evict(self, sent):
        self._times.append(self._loop.time())
        if problem := self._problem(self._server.told_pods[sent.uid]):
            self._loop.call_exception_handler({"exception": BreachError(f"{sent.uid} was evicted, {problem}")})

    def on_refusal(self):
        self._times.pop()

    def _problem(self, pod):
        server, settings = self._server, self._settings
        if settings.rebalance != "evict":
            return "and evictions are off"
        declares_work = any(key == "evenload.io/cpu-seconds" for key, _ in pod.annotations)
        if pod.scheduler != OURS or pod.owner != "ReplicaSet" or pod.group or declares_work or pod.deleting:
            return "and is not a pod that may be"
        fellows = [other for other in server.told_pods.values() if other.owner_name == pod.owner_name]
        if sum(other.is_ready and not other.deleting for other in fellows) < 2:
            return "and is a sole replica"
        if any(other.node and other.unready and not other.deleting for other in fellows):
            return "while a fellow replica is not Ready"
        moves = json.loads(server.stored_moves or '{"moves": []}')["moves"]
        if not any(move["uid"] == pod.uid for move in moves):
            return "and the next leader would not know"
        others = [move for move in moves if move["uid"] != pod.uid]
        if any(
            move["owner_name"] == pod.owner_name or pod.node in (move["source"], move["destination"]) for move in others
        ):
            return "while its node or its owner has another move"
        for count, then in enumerate(reversed(self._times), 1):
            # An eviction is counted when it is recorded, which a slow write can put a few seconds before it is sent.
            if count > _BURST + (self._times[-1] - then + 4) * settings.rebalance_rate / 3600:
                return "beyond the cap"
        return None
