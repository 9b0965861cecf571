"""Keeps the pauses of Python's garbage collector short, however many pods the operator holds. Internal.

What is frozen is still freed when its last reference goes. Only cycles among frozen objects wait for a thaw.
"""

import gc
import time

_LONG_SECONDS = 0.03
_FREEZES_BEFORE_A_THAW = 50  # the collection after a thaw walks everything, which takes a second in a large cluster


class FreezeSurvivors:
    """For `gc.callbacks`. What survives a long full collection is left out of the later ones."""

    def __init__(self) -> None:
        self._began = 0.0
        self._freezes = 0

    def __call__(self, phase: str, details: dict[str, int]) -> None:
        if details["generation"] < 2:
            return
        if phase == "start":
            self._began = time.thread_time()
        elif time.thread_time() - self._began >= _LONG_SECONDS:
            self._freezes += 1
            if self._freezes % _FREEZES_BEFORE_A_THAW:
                gc.freeze()
            else:
                gc.unfreeze()
