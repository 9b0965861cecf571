"""An agent's part in one round, from order to answer, whatever carries the messages."""

from evenload.consensus.guest import member_for
from evenload.consensus.peer import AnyMessage, Inputs
from evenload.load.meter import Meter
from evenload.protocol.messages import Answer, Order


class NoReadingError(Exception):
    """The node's load is unknown, so it must not take part: a guess would make the level wrong."""

    def __init__(self) -> None:
        super().__init__("there is no fresh reading of the node's CPU use")


class Participant:
    def __init__(self, order: Order, meter: Meter) -> None:
        meter.track(order.pods.added, order.pods.removed, replace=order.pods.replace)
        reading = meter.read(order.terms)
        if reading is None:
            raise NoReadingError
        self.order = order
        self.reading = reading
        self.neighbours = [member for member in order.links.receivers if member != order.links.member]
        self._meter = meter
        self._load = reading.load + order.promised
        self._sent = 0
        capacity = 0.0 if order.relay else reading.capacity
        inputs = Inputs(order.share, self._load, capacity, order.epsilon, order.hint, order.compact, order.survey)
        self.peer = member_for(order.links, inputs)

    def step(self, message: AnyMessage | None = None) -> list[AnyMessage]:
        """Start, or take in a message. Each message returned goes to all of `neighbours`."""
        outgoing = self.peer.start() if message is None else self.peer.receive(message)
        self._sent += len(outgoing) * len(self.neighbours)
        return outgoing

    def answer_if_done(self) -> Answer | None:
        if self.order.links.is_guest:
            return self.answer(0.0)  # the operator fills the level in
        return None if self.peer.level is None else self.answer(self.peer.level, self.peer.balance_level)

    def answer(self, level: float, balance_level: float | None = None) -> Answer:
        return Answer(
            round=self.order.round,
            level=level,
            budget=self._budget(level),
            reading=self.reading,
            iterations=self.peer.iterations,
            messages=self._sent,
            usage=tuple(self._meter.take_usage()),
            balance_level=balance_level,
            balance_budget=None if balance_level is None else self._budget(balance_level),
        )

    def _budget(self, level: float) -> float:
        return level * self.reading.capacity - self._load
