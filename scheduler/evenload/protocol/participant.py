"""An agent's part in one round, from order to answer, whatever carries the messages."""

from evenload.consensus.peer import Inputs, Message, Peer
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
        self.peer = Peer(order.links, Inputs(order.share, self._load, capacity, order.epsilon, order.hint))

    def step(self, message: Message | None = None) -> list[Message]:
        """Start, or take in a message. Each message returned goes to all of `neighbours`."""
        outgoing = self.peer.start() if message is None else self.peer.receive(message)
        self._sent += len(outgoing) * len(self.neighbours)
        return outgoing

    def answer(self, level: float) -> Answer:
        budget = level * self.reading.capacity - self._load
        usage = tuple(self._meter.take_usage())
        return Answer(self.order.round, level, budget, self.reading, self.peer.iterations, self._sent, usage)
