"""Finding the pod that makes a decision fail, so that it is set aside alone. Internal."""

import logging
from collections.abc import Awaitable, Callable, Hashable

from evenload.scheduling.queue.pending import QueueEntry

log = logging.getLogger(__name__)

# Enough for a few bad pods among thousands. If the fault is not in the pods, it bounds the effort.
_MOST_FAILURES = 64


async def decide_around_bad_pods(
    entries: list[QueueEntry],
    decide: Callable[[list[QueueEntry]], Awaitable[None]],
    set_aside: Callable[[QueueEntry, str], None],
    unit: Callable[[QueueEntry], Hashable] = id,
) -> None:
    """Decide the entries. Where that raises, decide each half of them, and so on down to single units."""
    spoilers = {unit(each) for each in entries if each.spoils_buckets}
    batches = [entries]  # a stack
    if spoilers:
        batches = [[each for each in entries if (unit(each) in spoilers) is known] for known in (True, False)]
    failures = 0
    while batches:
        batch = batches.pop()
        try:
            if batch:
                await decide(batch)
        except Exception as error:
            failures += 1
            if failures == 1:
                log.exception("a bucket of %d pods could not be decided", len(batch))
            units = list(dict.fromkeys(map(unit, batch)))
            if len(units) > 1 and failures < _MOST_FAILURES:
                first_half = set(units[: len(units) // 2])
                batches += ([each for each in batch if (unit(each) in first_half) is first] for first in (False, True))
                continue
            for entry in batch:
                entry.spoils_buckets |= len(units) == 1
                set_aside(entry, f"{'it' if len(batch) == 1 else 'its bucket'} could not be decided: {error!r}")
