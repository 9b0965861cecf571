"""A progress bar for a wait of known length. Internal."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

from evenload.cli.views.terminal import Terminal, is_screen
from evenload.cli.views.wording import age, count

_WIDTH = 20
_CLEAR_LINE = "\r\x1b[K"


@contextmanager
def sampling_bar(stream: TextIO, seconds: float) -> Iterator[Callable[[float, int], None]]:
    """Gives a function of the seconds passed and the samples taken. Where there is no screen, it writes one line."""
    terminal, screen, shown = Terminal.of(stream), is_screen(stream), False

    def show(passed: float, samples: int) -> None:
        nonlocal shown
        if screen:
            bar = terminal.bar(_WIDTH, 0, passed / seconds, None)
            rest = f" {age(seconds - passed)} left, {count(samples, 'sample')}. Ctrl-C reports now."
            line = f"Sampling {bar}{rest[: max(terminal.columns - _WIDTH - 10, 0)]}"
            print(_CLEAR_LINE + line, end="", file=stream, flush=True)
        elif not shown:
            print(f"Sampling metrics for {age(seconds)}.", file=stream, flush=True)
        shown = True

    try:
        yield show
    finally:
        if screen and shown:
            print(_CLEAR_LINE, end="", file=stream, flush=True)
