"""The agents as a round sees them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from evenload.protocol.messages import Answer, Order


@dataclass(frozen=True, slots=True)
class Contact:
    address: str
    hz: float | None
    session: int  # changes whenever the agent may have missed an order
    compact: bool = False  # it can take part in a compact round


class Agents(Protocol):
    def live(self) -> Mapping[str, Contact]:
        """The agents that a round can count on, by node."""

    def is_known(self, node: str) -> bool:
        """Whether the node has an agent, live or not."""

    async def run(self, orders: Mapping[str, Order]) -> Mapping[str, Answer] | None:
        """Every agent's answer, or None if the round failed. The agents at fault are then no longer live."""

    def distrust(self, node: str, cause: str) -> None:
        """Leave out, for a while, an agent whose answer made no sense."""
