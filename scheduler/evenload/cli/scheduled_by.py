"""Who, if anyone, is placing the pods of a scheduler name. Internal."""

from typing import Literal, NamedTuple

State = Literal["operator", "stand-in", "nobody", "other", "unknown"]


class ScheduledBy(NamedTuple):
    state: State
    message: str
    advice: tuple[str, ...] = ()  # lines that say what to do about it

    @property
    def without_evenload(self) -> bool:
        """Known to be so: then evenload's choice for a pod foretells nothing."""
        return self.state not in ("operator", "unknown")

    @property
    def colour(self) -> str:
        return "red" if self.state == "nobody" else "yellow"

    def as_json(self) -> dict[str, object]:
        return {"state": self.state, "message": self.message, "advice": list(self.advice)}
