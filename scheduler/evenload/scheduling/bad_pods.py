"""Finding the pod that makes a decision fail, so that it is set aside alone. Internal."""

import logging
from collections.abc import Awaitable, Callable

from evenload.scheduling.queue.pending import QueueEntry

log = logging.getLogger(__name__)

# Enough for a few bad pods among thousands. If the fault is not in the pods, it bounds the effort.
_MOST_FAILURES = 64


async def decide_around_bad_pods(
    entries: list[QueueEntry],
    decide: Callable[[list[QueueEntry]], Awaitable[None]],
    set_aside: Callable[[QueueEntry, str], None],
) -> None:
    """Decide the entries. Where that raises, decide each half of them, and so on down to single pods."""
    batches = [[each for each in entries if each.spoils_buckets is known] for known in (True, False)]  # a stack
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
            if len(batch) > 1 and failures < _MOST_FAILURES:
                batches += batch[len(batch) // 2 :], batch[: len(batch) // 2]
                continue
            for entry in batch:
                entry.spoils_buckets |= len(batch) == 1
                set_aside(entry, f"{'it' if len(batch) == 1 else 'its bucket'} could not be decided: {error!r}")
