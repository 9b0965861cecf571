"""When a pod is expected to be done. Internal."""

from typing import NamedTuple

from evenload.placement.pod import Pod
from evenload.text import span


class Finish(NamedTuple):
    seconds: float | None  # from now; None if its work is not known
    deadline_seconds: float | None  # from now

    @classmethod
    def of(cls, pod: Pod, seconds: float | None, now: float) -> "Finish":
        """A pod that has not been created yet is taken to be created now."""
        return cls(seconds, pod.deadline.at(pod.created or now) - now if pod.deadline else None)

    def as_json(self) -> dict[str, float]:
        both = {"finishInSeconds": self.seconds, "deadlineInSeconds": self.deadline_seconds}
        return {key: value for key, value in both.items() if value is not None}

    def margin(self) -> str:
        """Such as "2 min early", or nothing without a deadline."""
        if self.deadline_seconds is None:
            return ""
        if self.seconds is None:
            return "passed" if self.deadline_seconds < 0 else f"in {span(self.deadline_seconds)}"
        spare = self.deadline_seconds - self.seconds
        return f"{span(abs(spare))} {'late' if spare < 0 else 'early'}"
