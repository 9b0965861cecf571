"""Finding the pod that makes a decision fail, so that it is set aside alone. Pure. Internal."""

import logging
from collections.abc import Callable, Hashable, Iterator

from evenload import names
from evenload.placement.fitting.fit import fit
from evenload.placement.pod import PLAIN_POD
from evenload.scheduling.deciding.appraisal import appraise
from evenload.scheduling.deciding.outcomes import Step, paced
from evenload.scheduling.deciding.view import View
from evenload.scheduling.queue.entry import QueueEntry
from evenload.scheduling.queue.needs import Wait

log = logging.getLogger(__name__)

_MOST_FAILURES = 64  # enough for a few bad pods among thousands


def rehearse(view: View) -> None:
    """Raises if not even a plain pod can be fitted. The fault is then the scheduler's own, and no pod is to blame."""
    with view.cluster.trial():
        tasks = appraise(view, [QueueEntry(PLAIN_POD, view.now, 0, None)])
        fit(view.cluster, view.standing(view.now), tasks, view.limits())


def around_bad_pods(
    view: View, entries: list[QueueEntry], decide: Callable[[list[QueueEntry]], Iterator[Step]]
) -> Iterator[Step]:
    """Decide the entries. Where that raises, decide each half of them, and so on down to single pods or gangs."""

    def unit(entry: QueueEntry) -> Hashable:
        return view.roster.gang_of(entry.pod) or entry.pod.uid

    spoilers = {unit(each) for each in entries if each.spoils_buckets}
    batches = [entries]  # a stack
    if spoilers:
        batches = [[each for each in entries if (unit(each) in spoilers) is known] for known in (True, False)]
    failures = 0
    while batches:
        if not (batch := view.undecided(batches.pop())):
            continue
        try:
            yield from decide(batch)
        except Exception as error:
            if not failures:
                rehearse(view)
                log.exception("a bucket of %d pods could not be decided", len(batch))
            failures += 1
            units = list(dict.fromkeys(map(unit, batch)))
            if len(units) > 1 and failures < _MOST_FAILURES:
                first_half = set(units[: len(units) // 2])
                batches += ([each for each in batch if (unit(each) in first_half) is first] for first in (False, True))
                continue
            for entry in batch:
                entry.spoils_buckets |= len(units) == 1
            message = f"{'it' if len(batch) == 1 else 'its bucket'} could not be decided: {error!r}"
            yield from paced(Wait(entry.pod, names.SCHEDULER_ERROR, message) for entry in batch)
