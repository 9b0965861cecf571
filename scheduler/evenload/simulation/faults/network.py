"""A discrete-event network that drives the agents' own `Peer` through one round, on virtual time.

It delays, loses, duplicates and reorders messages; it never forges one, and no node crashes. Computing takes no time.
"""

import heapq
import itertools
import random
from collections.abc import Callable
from dataclasses import dataclass

from evenload.consensus.guest import Member
from evenload.consensus.peer import AnyMessage
from evenload.simulation.faults.checker import Checker
from evenload.simulation.faults.scenario import Scenario, members

MAX_ITERATIONS = 5000
_MAX_BACKOFF = 64
_PATIENCE = 100  # longest pauses with no step by anyone. At 40% loss, 100 resends all fail once in 1e39

Watcher = Callable[[AnyMessage, int], None]  # is told of each message sent, and to how many


class BrokenPromiseError(Exception):
    pass


@dataclass(frozen=True, slots=True)
class Outcome:
    levels: list[float | None]  # None where a peer never stopped. Guests, which come last, have no entry
    time: float  # of the last step, or of the last answer if `Faults.operator_delays`, in mean latencies
    iterations: int  # of the peer that took the most
    passes: int
    messages: int  # sent by all peers, with resends
    balance_levels: list[float | None] | None = None


def simulate(scenario: Scenario, watch: Watcher | None = None) -> Outcome:
    """Run until every peer has stopped, or it is clear that some never will."""
    return _Network(scenario, watch).run()


def checked(scenario: Scenario, watch: Watcher | None = None) -> Outcome:
    """`simulate`, for callers that must not report on a round that went wrong."""
    outcome = simulate(scenario, watch)
    if failure := Checker(scenario.inputs).failure(outcome.levels, outcome.balance_levels):
        raise BrokenPromiseError(f"seed {scenario.seed}, {len(scenario.links)} nodes: {failure}")
    return outcome


class _Network:
    def __init__(self, scenario: Scenario, watch: Watcher | None) -> None:
        self._faults = faults = scenario.faults
        self._watch = watch
        self._rng = random.Random(f"network {scenario.seed}")
        self._peers = members(scenario.links, scenario.inputs, scenario.rash)
        self._starts = [self._rng.uniform(0, faults.latest_start) for _ in self._peers]
        if faults.operator_delays:
            self._starts = [start + self._latency(member, member) for member, start in enumerate(self._starts)]
        self._pauses = [faults.resend_after] * len(self._peers)
        self._resend_at = list(self._starts)
        self._now = 0.0
        self._messages = 0
        # An event without a message is a timer, and a peer's first timer starts it.
        self._events: list[tuple[float, int, int, AnyMessage | None]] = []
        self._order = itertools.count()
        for member, start in enumerate(self._starts):
            self._schedule(start, member, None)

    def run(self) -> Outcome:
        mixing = [peer for peer in self._peers if not peer.links.is_guest]
        running, last_step, last_answer = len(mixing), 0.0, 0.0
        slowest = self._faults.slowdown if self._faults.stragglers else 1.0
        patience = _PATIENCE * (_MAX_BACKOFF * self._faults.resend_after + slowest) + self._faults.latest_start
        while running and self._now - last_step < patience:
            self._now, _, member, message = heapq.heappop(self._events)
            peer = self._peers[member]
            steps = peer.iterations
            if message is None and steps:
                self._resend(peer)
                continue
            for sent in peer.start() if message is None else peer.receive(message):
                self._pauses[member] = self._faults.resend_after
                self._broadcast(peer, sent)
            if peer.iterations > steps:
                last_step = self._now
                running -= peer.level is not None
                if self._faults.operator_delays and (peer.level is not None or peer.links.is_guest):
                    last_answer = max(last_answer, self._now + self._latency(member, member))
            if peer.iterations > MAX_ITERATIONS:
                break
        return Outcome(
            levels=[peer.level for peer in mixing],
            time=max(last_step, last_answer),
            iterations=max(peer.iterations for peer in self._peers),
            passes=1 + max(peer.latest.pass_number if peer.latest else 0 for peer in self._peers),
            messages=self._messages,
            balance_levels=[peer.balance_level for peer in mixing],
        )

    def _resend(self, peer: Member) -> None:
        member = peer.links.member
        if self._now == self._resend_at[member] and (message := peer.to_repeat()) is not None:
            self._pauses[member] = min(2 * self._pauses[member], _MAX_BACKOFF * self._faults.resend_after)
            self._broadcast(peer, message)

    def _broadcast(self, peer: Member, message: AnyMessage) -> None:
        sender, faults, chance = peer.links.member, self._faults, self._rng.random
        receivers = [receiver for receiver in peer.links.receivers if receiver != sender]
        self._messages += len(receivers)
        if self._watch:
            self._watch(message, len(receivers))
        for receiver in receivers:
            for _ in range(1 + (chance() < faults.duplicates)):
                if chance() >= faults.loss:
                    arrival = self._now + self._latency(sender, receiver)
                    self._schedule(max(arrival, self._starts[receiver]), receiver, message)
        self._resend_at[sender] = self._now + self._pauses[sender]
        self._schedule(self._resend_at[sender], sender, None)

    def _latency(self, sender: int, receiver: int) -> float:
        faults = self._faults
        latency = faults.latency(self._rng)
        return latency * faults.slowdown if sender in faults.stragglers or receiver in faults.stragglers else latency

    def _schedule(self, time: float, member: int, message: AnyMessage | None) -> None:
        heapq.heappush(self._events, (time, next(self._order), member, message))
