"""The round that an agent is in. There is one at a time: a new order ends the last."""

import logging
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from evenload.agent.links import Neighbours, Outlet
from evenload.consensus.peer import AnyMessage
from evenload.load.meter import Meter, Terms
from evenload.protocol.messages import Order
from evenload.protocol.participant import Participant
from evenload.v1 import agent_pb2 as pb
from evenload.wire import codec

log = logging.getLogger(__name__)

_MAX_EARLY_MESSAGES = 128


@dataclass(slots=True)
class Tally:
    """What the agent has done, for its metrics."""

    decided: int = 0
    abandoned: int = 0
    sent: int = 0
    received: int = 0
    refused: Counter[str] = field(default_factory=Counter)
    level: float | None = None
    terms: Terms | None = None


@dataclass(slots=True)
class _Round:
    participant: Participant
    links: Sequence[Outlet]
    reply: Callable[[pb.Reply], None]
    began: float


class CurrentRound:
    def __init__(self, meter: Meter, links: Neighbours, tally: Tally) -> None:
        self._meter = meter
        self._links = links
        self._tally = tally
        self._round: _Round | None = None
        # A neighbour may get its order first. Old rounds' messages land here too, and are dropped at the next order.
        self._early: deque[tuple[str, AnyMessage]] = deque(maxlen=_MAX_EARLY_MESSAGES)

    def begin(self, order: Order, reply: Callable[[pb.Reply], None]) -> None:
        began = time.monotonic()
        if self._round is not None:
            self._tally.abandoned += 1
            self._round = None
        self._tally.terms = order.terms
        participant = Participant(order, self._meter)
        log.debug(
            "round %s: share %r, load %r, promised %r, capacity %r, relay %s",
            *(order.round, order.share, participant.reading.load, order.promised),
            *(participant.reading.capacity, order.relay),
            extra={"round": order.round},
        )
        links = self._links.use(order.addresses[member] for member in participant.neighbours)
        self._round = _Round(participant, links, reply, began)
        self._step(None)
        for round_id, message in self._early:
            if round_id == order.round:
                self._step(message)
        self._early.clear()

    def receive(self, round_id: str, message: AnyMessage) -> None:
        self._tally.received += 1
        if self._round is not None and self._round.participant.order.round == round_id:
            self._step(message)
        elif len(round_id) <= 64:
            self._early.append((round_id, message))

    def progress(self) -> pb.Progress:
        if self._round is None:
            return pb.Progress()
        order, peer = self._round.participant.order, self._round.participant.peer
        progress = pb.Progress(round=order.round, awaited=peer.awaited())
        if peer.latest is not None:
            # A host that has sent nothing must be seen to be behind those that wait for it, or its links get the blame.
            progress.pass_number, progress.depth = peer.latest.pass_number, peer.latest.depth + order.compact
        return progress

    def _step(self, message: AnyMessage | None) -> None:
        if self._round is None:
            return
        participant, round_id = self._round.participant, self._round.participant.order.round
        for outgoing in participant.step(message):
            encoded = codec.encode_message(round_id, outgoing)
            for link in self._round.links:
                link.send(encoded)
            self._tally.sent += len(self._round.links)
        if (answer := participant.answer_if_done()) is None:
            return
        self._round.reply(pb.Reply(answer=codec.encode_answer(answer, time.monotonic() - self._round.began)))
        self._round = None
        self._tally.decided += 1
        self._tally.level = participant.peer.level
        if participant.order.links.is_guest:
            log.info("round %s: handed over to a host", round_id, extra={"round": round_id})
            return
        log.info(
            "round %s: level %.4f, budget %.4g cycles, %d iterations",
            *(round_id, answer.level, answer.budget, answer.iterations),
            extra={"round": round_id},
        )
