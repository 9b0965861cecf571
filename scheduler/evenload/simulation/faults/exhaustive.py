"""Every schedule of a small round, searched for a wrong stop or a deadlock.

The network is the set of all messages sent so far, and a move delivers any of them to any of its receivers. That
covers every delay and order, loss (never delivered), duplicates and resend timers (delivered again), and late starts
(a start only adds a message). The number of states grows fast: this is for two or three nodes.
"""

import copy
from collections import deque
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from evenload.consensus.guest import Member
from evenload.consensus.overlay import Links
from evenload.consensus.peer import AnyMessage, Bounds, Inputs, Message
from evenload.simulation.faults.checker import Checker
from evenload.simulation.faults.scenario import members

_World = tuple[int, ...]  # for each node, the number of its `_Node`
MOST_STATES = 100_000  # of one search. A few have millions, and would fill any memory


@dataclass(frozen=True, slots=True)
class Search:
    states: int
    stopped_states: int  # in which some node has stopped. With none, the search has shown nothing
    complete: bool  # no schedule was cut off at the limit on depth or on states
    failure: str | None
    schedule: tuple[str, ...]  # a shortest one that leads to the failure


@dataclass(frozen=True, slots=True)
class _Node:
    peer: Member
    sent: tuple[int, ...]  # numbers of messages, oldest first


def search(links: Sequence[Links], inputs: Sequence[Inputs], depth: int, rash: bool = False) -> Search:
    """Try all schedules in which no node takes more than `depth` steps; they may hold any number of deliveries."""
    checker, space = Checker(inputs), _StateSpace()
    first = tuple(map(space.start, members(links, inputs, rash)))
    parents: dict[_World, tuple[_World, int, int] | None] = {first: None}
    queue, stopped_states, complete = deque([first]), 0, True
    while queue:
        world = queue.popleft()
        mixing = [peer for node in world if not (peer := space.nodes[node].peer).links.is_guest]
        levels, balance_levels = [peer.level for peer in mixing], [peer.balance_level for peer in mixing]
        stopped_states += any(level is not None for level in levels)
        can_move = False
        for receiver, message, is_latest, after in space.moves(world):
            can_move |= is_latest  # only a sender's latest message is sure to be sent again
            following = (*world[:receiver], after, *world[receiver + 1 :])
            if space.nodes[after].peer.iterations > depth:
                complete = False
            elif following in parents:
                continue
            elif len(parents) >= MOST_STATES:
                complete = False
            else:
                parents[following] = (world, receiver, message)
                queue.append(following)
        if failure := (checker.wrong_stop if can_move else checker.failure)(levels, balance_levels):
            schedule: list[str] = []
            while parent := parents[world]:
                world, receiver, message = parent
                schedule.insert(0, _describe(space.messages[message], receiver))
            return Search(len(parents), stopped_states, False, failure, tuple(schedule))
    return Search(len(parents), stopped_states, complete, None, ())


class _StateSpace:
    """Numbers each node's states and messages, so that a `Peer` meets each message in each state only once."""

    def __init__(self) -> None:
        self.nodes: list[_Node] = []
        self.messages: list[AnyMessage] = []
        self._node_numbers: dict[Hashable, int] = {}
        self._message_numbers: dict[Hashable, int] = {}
        self._after: dict[tuple[int, int], int] = {}

    def start(self, peer: Member) -> int:
        return self._number(peer, (), peer.start())

    def moves(self, world: _World) -> Iterator[tuple[int, int, bool, int]]:
        """Each delivery that changes something: receiver, message, whether it is the latest, the receiver after it."""
        for receiver, node in enumerate(world):
            links = self.nodes[node].peer.links
            for sender in links.senders + links.guests:
                sent = self.nodes[world[sender]].sent
                for message in sent:
                    if (node, message) not in self._after:
                        self._after[node, message] = self._deliver(self.nodes[node], self.messages[message])
                    if (after := self._after[node, message]) != node:
                        yield receiver, message, message == sent[-1], after

    def _deliver(self, node: _Node, message: AnyMessage) -> int:
        peer = copy.copy(node.peer)
        vars(peer).update(_copied(vars(peer)))
        return self._number(peer, node.sent, peer.receive(message))

    def _number(self, peer: Member, sent: tuple[int, ...], new: list[AnyMessage]) -> int:
        for message in new:
            number = self._message_numbers.setdefault(_frozen(message), len(self.messages))
            if number == len(self.messages):
                self.messages.append(message)
            sent = (*sent, number)
        # A stopped peer ignores everything, so the rest of its state makes no difference.
        state = _frozen(vars(peer)) if peer.level is None else (peer.links.member, peer.level, peer.balance_level)
        number = self._node_numbers.setdefault((state, sent), len(self.nodes))
        if number == len(self.nodes):
            self.nodes.append(_Node(peer, sent))
        return number


def _copied(value: Any) -> Any:
    """Like `copy.deepcopy`, but it shares messages and all else that cannot change, which is many times faster."""
    if isinstance(value, dict):
        return {key: _copied(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_copied(item) for item in value]
    return value.copy() if isinstance(value, np.ndarray | set) else value


def _frozen(value: object) -> Hashable:
    if isinstance(value, np.ndarray):
        return value.tobytes()
    if isinstance(value, dict):
        return frozenset((key, _frozen(item)) for key, item in value.items())
    if isinstance(value, list | tuple) and not isinstance(value, Bounds):
        return tuple(map(_frozen, value))
    if isinstance(value, Message):
        return tuple(_frozen(getattr(value, field.name)) for field in fields(value))
    return value


def _describe(message: AnyMessage, receiver: int) -> str:
    if not isinstance(message, Message):
        return f"node {receiver} gets the handover from node {message.sender}"
    return f"node {receiver} gets message {message.depth} of pass {message.pass_number} from node {message.sender}"
