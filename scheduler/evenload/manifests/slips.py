"""Advice for the slips that pasting makes, which a parser reports only by their effect."""

import re

_SLIPS = (
    (re.compile(r"^\s*```"), "remove the Markdown fence"),
    (re.compile(r"^\s*//"), "neither JSON nor YAML has // comments"),
    (re.compile(r"^ *\t"), "indent with spaces, not tabs"),
    (re.compile(r"(^ *-|:)\xa0"), "replace the no-break space (U+00A0) with a plain one"),
)


def advice_for(line: str) -> str:
    """An ending for the error's message, or nothing."""
    return next((f"; {advice}" for pattern, advice in _SLIPS if pattern.search(line)), "")
