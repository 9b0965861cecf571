"""Turns to open a session. Thousands of handshakes at once would all run out of time together, and then all retry."""

import asyncio
from collections.abc import Callable

_AT_ONCE = 64
_TURN_SECONDS = 1.0  # a slow handshake goes on without its turn, so that silent agents cannot keep the others out

EndTurn = Callable[[], object]


class Handshakes:
    def __init__(self) -> None:
        self._free = asyncio.Semaphore(_AT_ONCE)

    async def take_turn(self) -> EndTurn:
        await self._free.acquire()
        turn = asyncio.create_task(asyncio.sleep(_TURN_SECONDS))
        turn.add_done_callback(lambda _: self._free.release())
        return turn.cancel
