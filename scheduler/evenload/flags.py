"""Command-line flags that the programs share."""

import argparse
import contextlib
import math
import re
from collections.abc import Callable
from typing import TypeVar

from evenload.text import NUMBER, seconds_in

Number = TypeVar("Number", int, float)

_DNS_LABEL = r"[a-z0-9]([-a-z0-9]*[a-z0-9])?"


def duration(text: str) -> float:
    """Seconds, from `90`, `250ms` or `1m30s`."""
    if re.fullmatch(NUMBER, text):
        return float(text)
    if (seconds := seconds_in(text)) is None:
        raise argparse.ArgumentTypeError(f"{text!r} is not a duration such as 250ms, 60s or 1m30s")
    return seconds


def within(parse: Callable[[str], Number], low: float, high: float = math.inf) -> Callable[[str], Number]:
    noun = "a whole number" if parse is int else "a time" if parse is duration else "a number"
    bounds = f"of at least {low:,}" if high == math.inf else f"from {low:,} to {high:,}"

    def parse_and_check(text: str) -> Number:
        with contextlib.suppress(ValueError):
            if low <= (value := parse(text)) <= high:
                return value
        raise argparse.ArgumentTypeError(f"{text!r} is not {noun} {bounds}{' seconds' if parse is duration else ''}")

    return parse_and_check


port = within(int, 0, 65535)


def one_of(*choices: str) -> Callable[[str], str]:
    def check(text: str) -> str:
        if text not in choices:
            raise argparse.ArgumentTypeError(f"{text!r} is not {' or '.join(choices)}")
        return text

    return check


def dns_name(text: str) -> str:
    if len(text) > 63 or not re.fullmatch(rf"{_DNS_LABEL}(\.{_DNS_LABEL})*", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a name of up to 63 lower-case letters, digits, - and .")
    return text


def add_logging_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--log-level", choices=["debug", "info", "warning", "error"], default="info")
    parser.add_argument("--log-format", choices=["text", "json"], default="text")
