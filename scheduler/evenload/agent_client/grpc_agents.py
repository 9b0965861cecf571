"""Real agents, over gRPC: giving orders, collecting answers, and leaving out those that hold a round up."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from evenload.agent_client.broken_links import Cut, Position, blame_cuts
from evenload.agent_client.handshakes import Handshakes
from evenload.agent_client.interface import Contact
from evenload.agent_client.stream import AgentStream
from evenload.protocol.messages import Answer, Order
from evenload.tasks import keep_running
from evenload.v1 import agent_pb2 as pb
from evenload.wire import codec
from evenload.wire.tls import TlsFiles

log = logging.getLogger(__name__)

# Patience is counted in ticks, not seconds, so that a pause of the operator is not held against the agents.
_TICK_SECONDS = 0.25
_TICK_SECONDS_PER_AGENT = 0.001
_QUIET_TICKS = 4
_QUIET_TICKS_IF_MOST_ARE_SILENT = 12  # the fault is then more likely ours
_MAX_TICKS = 80
_DISTRUST_SECONDS = 30.0
_REACH_SECONDS = 2.0


@dataclass(slots=True)
class _Attempt:
    round: str
    members: dict[int, str]
    open: set[str]  # yet to answer
    answers: dict[str, Answer] = field(default_factory=dict)
    positions: dict[str, Position] = field(default_factory=dict)
    asked: set[str] = field(default_factory=set)  # for their progress, with no reply so far
    moved: bool = False
    began: float = field(default_factory=time.monotonic)
    over: asyncio.Event = field(default_factory=asyncio.Event)


class GrpcAgents:
    def __init__(self, tls: TlsFiles | None = None) -> None:
        self._tls = tls
        self._term = 0
        self._handshakes = Handshakes()
        self._addresses: dict[str, str] = {}
        self._sessions: dict[str, AgentStream] = {}
        self._most_sessions = math.inf
        self._live: dict[str, Contact] = {}
        self._cuts: dict[str, Cut] = {}  # by the node that is left out until the cut heals
        self._attempt: _Attempt | None = None
        self._changed = asyncio.Event()
        self._healer: asyncio.Task[None] | None = None

    def set_agent(self, node: str, address: str) -> None:
        if self._addresses.get(node) != address:
            self._addresses[node] = address
            self._reconnect(node)

    def drop_agent(self, node: str) -> None:
        self._addresses.pop(node, None)
        self._reconnect(node)

    def connect(self) -> None:
        """Keep a session with every agent, within the limit. A standby does too, so that it can take over at once."""
        self._healer = asyncio.create_task(keep_running("the healing of cut links", self._watch_cuts))
        for node in self._addresses:
            self._reconnect(node)

    def limit_sessions(self, most: float) -> None:
        """For a standby, which need not hold the memory for all of a large cluster. `lead` lifts the limit."""
        if most == self._most_sessions:
            return
        self._most_sessions = most
        for node in self._addresses:
            if len(self._sessions) > most if node in self._sessions else len(self._sessions) < most:
                self._reconnect(node)

    def lead(self, term: int) -> None:
        """Call before the first round of each term."""
        self._term = term
        self.limit_sessions(math.inf)
        for node, session in self._sessions.items():
            session.renumber()
            self._update(node)

    async def ready(self, timeout: float) -> bool:
        """Wait until every known agent is live; False if `timeout` passes without one more."""
        most, quiet = -1, 0
        while len(self._live) < len(self._addresses) and quiet * _TICK_SECONDS < timeout:
            if len(self._live) > most:
                most, quiet = len(self._live), 0
            self._changed.clear()
            try:
                async with asyncio.timeout(_TICK_SECONDS):
                    await self._changed.wait()
            except TimeoutError:
                quiet += 1
        return len(self._live) == len(self._addresses)

    async def stop(self) -> None:
        tasks = [session.task for session in self._sessions.values()]
        if self._healer is not None:
            self._healer.cancel()
            tasks.append(self._healer)
        self._healer = None
        for node in self._addresses:
            self._reconnect(node)
        await asyncio.gather(*tasks, return_exceptions=True)

    def live(self) -> Mapping[str, Contact]:
        return self._live

    def is_known(self, node: str) -> bool:
        return node in self._addresses

    def distrust(self, node: str, cause: str) -> None:
        log.warning("leaving out the agent of %s for %.0f s: %s", node, _DISTRUST_SECONDS, cause)
        self._reconnect(node, _DISTRUST_SECONDS)

    async def run(self, orders: Mapping[str, Order]) -> Mapping[str, Answer] | None:
        members = {order.links.member: node for node, order in orders.items()}
        attempt = self._attempt = _Attempt(orders[members[0]].round, members, set(orders))
        try:
            for node, order in orders.items():
                self._sessions[node].send(pb.Command(term=self._term, order=codec.encode_order(order)))
            await self._supervise(attempt)
        finally:
            self._attempt = None
        return None if attempt.open else attempt.answers

    async def _supervise(self, attempt: _Attempt) -> None:
        tick = max(_TICK_SECONDS, _TICK_SECONDS_PER_AGENT * len(attempt.members))
        quiet = 0
        for _ in range(_MAX_TICKS):
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(tick):  # not wait_for, which can swallow a cancellation before Python 3.12
                    await attempt.over.wait()
            if attempt.over.is_set():
                return
            quiet, attempt.moved = 0 if attempt.moved else quiet + 1, False
            most_are_silent = 2 * len(attempt.asked) > len(attempt.members)
            if quiet >= (_QUIET_TICKS_IF_MOST_ARE_SILENT if most_are_silent else _QUIET_TICKS):
                self._leave_out_culprits(attempt)
                return
            for node in attempt.open - attempt.asked:
                self._sessions[node].send(pb.Command(term=self._term, progress=pb.ProgressQuery()))
            attempt.asked |= attempt.open
        log.warning("round %s ran out of time", attempt.round, extra={"round": attempt.round})

    def _leave_out_culprits(self, attempt: _Attempt) -> None:
        if attempt.asked:
            for node in attempt.asked:
                log.warning("round %s: the agent of %s is silent", attempt.round, node, extra={"round": attempt.round})
                self._reconnect(node)
            return
        if any(node not in self._live for node in attempt.answers):
            return  # its last messages may have gone with it, and a cut from an absent agent would never heal
        for node, cut in blame_cuts(attempt.positions, attempt.answers).items():
            log.warning(
                "round %s: %s cannot reach %s; leaving out %s until it can",
                *(attempt.round, cut.sender, cut.receiver, node),
                extra={"round": attempt.round},
            )
            self._cuts[node] = cut
            self._update(node)

    async def _watch_cuts(self) -> None:
        while True:
            await asyncio.sleep(_REACH_SECONDS)
            for cut in self._cuts.values():
                reach = pb.Reach(address=self._addresses[cut.receiver])
                self._sessions[cut.sender].send(pb.Command(term=self._term, reach=reach))

    def _on_reply(self, node: str, reply: pb.Reply) -> None:
        attempt, kind = self._attempt, reply.WhichOneof("kind")
        if kind == "reached":
            self._heal(lambda cut: cut.sender == node and self._addresses[cut.receiver] == reply.reached.address)
        elif attempt is None or node not in attempt.open:
            return
        elif kind == "answer" and reply.answer.round == attempt.round:
            self._take_answer(attempt, node, reply.answer)
        elif kind == "progress" and reply.progress.round == attempt.round:
            progress = reply.progress
            awaited = tuple(attempt.members[member] for member in progress.awaited if member in attempt.members)
            position = Position((progress.pass_number, progress.depth), awaited)
            attempt.moved |= attempt.positions.get(node) != position
            attempt.positions[node] = position
            attempt.asked.discard(node)

    def _take_answer(self, attempt: _Attempt, node: str, answer: pb.Answer) -> None:
        try:
            attempt.answers[node] = codec.decode_answer(answer, time.monotonic() - attempt.began)
        except codec.WireError as error:
            self.distrust(node, str(error))
            return
        attempt.moved = True
        attempt.open.discard(node)
        attempt.asked.discard(node)
        if not attempt.open:
            attempt.over.set()

    def _heal(self, healed: Callable[[Cut], bool]) -> None:
        returning = [node for node, cut in self._cuts.items() if healed(cut)]
        for node in returning:
            del self._cuts[node]
        for node in returning:
            self._update(node)

    def _reconnect(self, node: str, delay: float = 0.0) -> None:
        """End the node's session, and begin another if it still has an agent."""
        if old := self._sessions.pop(node, None):
            old.task.cancel()
        if self._healer is not None and node in self._addresses and len(self._sessions) < self._most_sessions:
            self._sessions[node] = AgentStream(
                node, self._addresses[node], self._tls, self._handshakes, self._on_reply, self._update, delay
            )
        self._update(node)

    def _update(self, node: str) -> None:
        contact = self._sessions[node].contact if node in self._sessions else None
        if contact is None:
            # A cut says nothing about the next agent at either end.
            self._heal(lambda cut: node in (cut.sender, cut.receiver))
        if contact is not None and node not in self._cuts:
            self._live[node] = contact
        else:
            self._live.pop(node, None)
            if self._attempt is not None and node in self._attempt.open:
                self._attempt.over.set()
        self._changed.set()
