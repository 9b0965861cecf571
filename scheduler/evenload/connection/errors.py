"""How connecting fails. No message holds a credential, nor any text that might be one. Internal."""

import aiohttp


class CredentialsError(Exception):
    """`advice` is lines that say what to do about it."""

    def __init__(self, message: str = "", *advice: str) -> None:
        super().__init__(message)
        self.advice = advice


class UnreachableError(aiohttp.ClientConnectionError):
    """No connection was made, so nothing was sent."""
