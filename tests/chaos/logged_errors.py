"""The errors in the logs of the operators and agents. Every one fails a run, unless it is listed here."""

import re
from collections.abc import Iterable

# A log record, or what Python itself prints for an exception that nothing could catch or a coroutine that never ran.
_ERROR = re.compile(r"\S+ (ERROR|CRITICAL) |Exception (ignored|in thread)|Fatal Python error|.* was never awaited")
_EXCUSED = (
    # kopf reports each request that the API server fails, and then tries again.
    r"kopf\S*: Request attempt \S+ failed; ",
)
_EXCUSE = re.compile(rf"\S+ ERROR ({'|'.join(_EXCUSED)})")


def unexcused(lines: Iterable[str]) -> list[str]:
    return [line.rstrip() for line in lines if _ERROR.match(line) and not _EXCUSE.match(line)]
