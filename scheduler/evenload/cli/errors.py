"""How a command fails: a message and an exit status, never a traceback."""

FAILED = 1
BAD_INPUT = 2


class CommandError(Exception):
    """`advice` is lines that say what to do about it."""

    def __init__(self, message: str, *advice: str, status: int = FAILED) -> None:
        super().__init__(message)
        self.advice = advice
        self.status = status
