"""When the bucket of newly arrived pods closes. Pure."""

import math

from evenload.rounds.settings import Settings


class Bucket:
    def __init__(self, settings: Settings) -> None:
        self.uids: dict[str, None] = {}
        self._settings = settings
        self._opened = self._last_arrival = 0.0

    def add(self, uid: str, now: float) -> None:
        if not self.uids:
            self._opened = now
        self.uids[uid] = None
        self._last_arrival = now

    def closes_at(self) -> float:
        settings = self._settings
        if not self.uids:
            return math.inf
        if len(self.uids) >= settings.bucket_size:
            return self._opened
        if settings.linger is None:
            return (self._opened // settings.horizon + 1) * settings.horizon
        longest = min(max(settings.max_linger, settings.linger), settings.horizon)
        return min(self._last_arrival + settings.linger, self._opened + longest)
