"""Command-line flags that the programs share."""

import argparse
import re

_UNITS = {"ms": 0.001, "s": 1.0, "m": 60.0, "h": 3600.0}
_NUMBER = r"\d{1,9}(?:\.\d+)?"
_PART = re.compile(rf"({_NUMBER})(ms|s|m|h)")


def duration(text: str) -> float:
    """Seconds, from `90`, `250ms` or `1m30s`."""
    if re.fullmatch(_NUMBER, text):
        return float(text)
    if not text or _PART.sub("", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a duration such as 250ms, 60s or 1m30s")
    return sum(float(number) * _UNITS[unit] for number, unit in _PART.findall(text))


def add_logging_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--log-level", choices=["debug", "info", "warning", "error"], default="info")
    parser.add_argument("--log-format", choices=["text", "json"], default="text")
