"""When a pod should be done. A bad value is never an error: it is ignored, with a warning. Internal."""

import contextlib
import re
from datetime import datetime
from typing import NamedTuple

from evenload import names
from evenload.placement.fields import Json
from evenload.text import quoted, seconds_in

_TIME = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}[T ][0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]+)?(Z|[+-][0-9]{2}:[0-9]{2})")


class Deadline(NamedTuple):
    seconds: float
    since_creation: bool  # or else since the epoch

    def at(self, created: float) -> float:
        return created + self.seconds if self.since_creation else self.seconds


def parse_deadline(annotations: Json, warnings: list[str]) -> Deadline | None:
    if names.DEADLINE not in annotations:
        return None
    written = str(annotations[names.DEADLINE]).strip()
    if (seconds := seconds_in(written, ("s", "m", "h", "d"))) is not None:
        return Deadline(seconds, True)
    if _TIME.fullmatch(written.upper()):
        with contextlib.suppress(ValueError, OverflowError):
            return Deadline(datetime.fromisoformat(written.upper()).timestamp(), False)
    warnings.append(
        f"annotation {names.DEADLINE} is ignored: {quoted(written)} is not valid; write a duration from the pod's "
        "creation, such as 90s, 10m or 1h30m, or a time with its zone, such as 2026-01-31T12:00:00Z"
    )
    return None
