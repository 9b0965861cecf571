"""What the YAML and the JSON reader both yield.

A dump is one List of gigabytes, so its items come one at a time, and then the List itself with `items` empty.
"""

from typing import Any, NamedTuple


class Parsed(NamedTuple):
    value: Any
    line: int
    is_item: bool  # of the document that follows
