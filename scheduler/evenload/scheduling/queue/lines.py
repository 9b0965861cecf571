"""Waiting pods in lines of their like, so that a retry costs as much as there is room, however many wait. Pure.

A decision takes the oldest pods of a line and those with the least work, among which are the first by either order.
The last of each stands for the rest: if it finds no place then neither would they, and its verdict becomes theirs.
Internal.
"""

from bisect import bisect_left, insort
from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from evenload import names
from evenload.placement.pod import Pod
from evenload.scheduling.queue.entry import QueueEntry, Rest
from evenload.scheduling.queue.herald import Herald
from evenload.scheduling.queue.states import State

IN_LINE = (State.PARKED, State.PARKED_ON_PEERS, State.NOMINATED, State.POLLING)

_FIRST_REACH = 8
_GROWTH = 8


class Filing(NamedTuple):
    likeness: Hashable  # the same for the pods of one line
    work: float


@dataclass(slots=True, eq=False)
class Line:
    likeness: Hashable
    sample: Pod
    state: State  # that the latest verdict on any of its pods gave
    by_age: list[tuple[float, int, QueueEntry]] = field(default_factory=list)
    by_work: list[tuple[float, float, int, QueueEntry]] = field(default_factory=list)
    varying: set[str] = field(default_factory=set)  # the keys of the labels in which its pods differ
    reach: int = _FIRST_REACH  # how many a decision takes, at least
    judged: set[str] = field(default_factory=set)  # the pods that have had a verdict of their own since the last retry
    unheld: dict[str, QueueEntry] = field(default_factory=dict)  # those that load has never held back
    herald: Herald = field(default_factory=Herald)

    def __len__(self) -> int:
        return len(self.by_age)


class _Place(NamedTuple):
    line: Line
    entry: QueueEntry
    arrived: float
    work: float


class Retelling(NamedTuple):
    pod: Pod
    reason: str
    message: str
    held_by_load: bool


class Lines:
    def __init__(self, file: Callable[[QueueEntry], Filing], *, by_age: bool) -> None:
        self.unfinished: dict[Line, None] = {}  # more of their pods may find a place, so they are due at once
        self._file = file
        self._by_age = by_age
        self._lines: dict[Hashable, Line] = {}
        self._by_state: dict[State, dict[Line, None]] = {state: {} for state in IN_LINE}
        self._places: dict[str, _Place] = {}  # those filed longest ago first
        self._deciding: dict[Line, tuple[Rest, list[QueueEntry]]] = {}  # with the pods that stand for the rest
        self._untold: dict[Line, Rest] = {}

    def __len__(self) -> int:
        return len(self._places)

    def awaits_a_decision(self) -> bool:
        """Whether some line is due at once, or may be when the decision on its first pods has ended."""
        return bool(self.unfinished or self._deciding)

    def in_state(self, state: State) -> Collection[Line]:
        return self._by_state[state].keys()

    def add(self, entry: QueueEntry, state: State) -> Line:
        line = self._insert(entry, self._file(entry), state)
        if line.state is not state:
            del self._by_state[line.state][line]
            line.state, self._by_state[state][line] = state, None
        return line

    def discard(self, uid: str) -> None:
        if uid not in self._places:
            return
        line, entry, arrived, work = self._places.pop(uid)
        del line.by_age[bisect_left(line.by_age, (arrived, entry.number))]
        del line.by_work[bisect_left(line.by_work, (work, arrived, entry.number))]
        line.judged.discard(uid)
        line.unheld.pop(uid, None)
        if not line:
            del self._lines[line.likeness], self._by_state[line.state][line]
            self.unfinished.pop(line, None)
            self._untold.pop(line, None)

    def heads(self, line: Line, count: int) -> list[QueueEntry]:
        """The pods to take out of the line for a decision, which `end_decision` must follow."""
        self.unfinished.pop(line, None)
        self._untold.pop(line, None)
        line.judged.clear()
        oldest, lightest = ([place[-1] for place in order[:count]] for order in (line.by_age, line.by_work))
        heads = list({entry.number: entry for entry in oldest + lightest}.values())
        if len(heads) < len(line):
            rest = oldest[-1].rest = lightest[-1].rest = Rest(len(line) - len(heads))
            self._deciding[line] = rest, [oldest[-1], lightest[-1]]
        return heads

    def end_decision(self, now: float, selected_keys: Callable[[], set[str]]) -> None:
        deciding, self._deciding = self._deciding, {}
        for line, (rest, lasts) in deciding.items():
            for last in lasts:
                last.rest = None
            places = [self._places.get(last.pod.uid) for last in lasts]
            if all(place and place.line is line for place in places) and line.varying.isdisjoint(selected_keys()):
                rest.otherwise = rest.otherwise or lasts[0].why
                line.reach, self._untold[line] = _FIRST_REACH, rest
                line.herald.begin(len(line))
                if _is_by_load(line, rest):
                    for entry in line.unheld.values():
                        entry.held_since = now
                    line.unheld.clear()
            elif line:
                line.reach, self.unfinished[line] = min(line.reach * _GROWTH, len(line)), None

    def split(self, line: Line) -> list[Line]:
        """For when a selector has come that tells its pods apart."""
        entries = [entry for *_, entry in line.by_age]
        for entry in reversed(entries):
            self.discard(entry.pod.uid)
        return list({self._insert(entry, self._file(entry), line.state): None for entry in entries})

    def refile(self, most: int) -> None:
        """Follow what has been learnt of the pods' work, for those that were filed longest ago."""
        for uid, place in list(islice(self._places.items(), most)):
            if place.line in self._deciding:
                continue
            filing, line = self._file(place.entry), place.line
            if filing == (line.likeness, place.work):
                self._places[uid] = self._places.pop(uid)
                continue
            self.discard(uid)
            if (new := self._insert(place.entry, filing, line.state)) is not line:
                self.unfinished[new] = None

    def retellings(self, now: float, most: int) -> list[Retelling]:
        """The verdicts that pods have yet to hear, because others stood for them. The caller must pass them on."""
        found: list[Retelling] = []
        for line, rest in list(self._untold.items()):
            order, by_load = line.by_age if self._by_age else line.by_work, _is_by_load(line, rest)
            outdated = line.herald.outdated(order, line.judged, rest, now, most - len(found))
            found += [Retelling(entry.pod, *why, by_load) for entry, why in outdated]
            if len(found) >= most:
                break
            if line.herald.is_done:
                del self._untold[line]
        return found

    def _insert(self, entry: QueueEntry, filing: Filing, state: State) -> Line:
        pod, arrived = entry.pod, entry.arrived
        line = self._lines.get(filing.likeness)
        if line is None:
            line = self._lines[filing.likeness] = Line(filing.likeness, pod, state)
            self._by_state[state][line] = None
        elif pod.labels is not line.sample.labels:
            line.varying.update([key for key, _ in pod.labels.items() ^ line.sample.labels.items()])
        insort(line.by_age, (arrived, entry.number, entry))
        insort(line.by_work, (filing.work, arrived, entry.number, entry))
        if entry.held_since is None:
            line.unheld[pod.uid] = entry
        self._places[pod.uid] = _Place(line, entry, arrived, filing.work)
        return line


def _is_by_load(line: Line, rest: Rest) -> bool:
    return line.state is State.POLLING and (rest.otherwise or ("",))[0] != names.WAITING_FOR_AGENTS
