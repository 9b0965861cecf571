"""A group's way through one decision: all of its pods are taken together, and enough of them are bound or none. Pure.

Internal.
"""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass

from evenload import names
from evenload.placement import rules
from evenload.placement.cluster import Cluster
from evenload.placement.fitting.board import Placement, PodToPlace
from evenload.placement.fitting.gangs import Gang
from evenload.placement.pod import Pod
from evenload.placement.spec.membership import BY_LABELS
from evenload.scheduling.cluster_api import Decision
from evenload.scheduling.groups.roster import Group, Headcount, Roster
from evenload.scheduling.nominations import MOST_FAILURES, Nominations
from evenload.scheduling.queue.pending import PendingPods, QueueEntry
from evenload.scheduling.queue.states import WAITING, State

Decided = list[tuple[Placement, Decision]]

_MAY_BE_TAKEN = WAITING - {State.BACKING_OFF}


@dataclass(slots=True)
class Gangs:
    cluster: Cluster
    pending: PendingPods
    roster: Roster
    nominations: Nominations
    hold: Callable[[Pod, str, str], None]
    warn: Callable[[Pod, str, str], None]
    clock: Callable[[], float]

    def gather(self, entries: list[QueueEntry]) -> list[QueueEntry]:
        """The entries, with the rest of their complete groups and the new pods of every group that is part bound."""
        if not self.roster.with_pending:
            return entries
        states, groups = self.pending.states, self._by_group(entries)
        more = []
        for group in self.roster.with_pending.values():
            is_new = group.bound and any(states.of(uid) is State.QUEUED for uid in group.pending)
            if group not in groups and not is_new:
                continue
            count = self.roster.count(group)
            for entry in count.waiting:
                entry.finishes_group = count.is_part_bound
            if count.needed > 0 and count.present >= count.size:
                more += [entry for entry in count.waiting if states.of(entry.pod.uid) in _MAY_BE_TAKEN]
        self.pending.take_along(more)
        return sorted(entries + more, key=QueueEntry.rank)

    def unit(self, entry: QueueEntry) -> Hashable:
        """Equal for the entries that must be decided together."""
        return self.roster.gang_of(entry.pod) or entry.pod.uid

    def admit(self, entries: list[QueueEntry]) -> list[QueueEntry]:
        """Set aside the pods whose group cannot be tried yet, and return the rest."""
        groups = self._by_group(entries) if self.roster.with_pending else {}
        for group, members in groups.items():
            self._warn(group, members)
            if why := self._object_problem(group):
                self._set_aside([entry for entry in members if not entry.pod.shape.constraints.gates], *why)
            else:
                self.wait_for_the_rest(group, self.roster.count(group))
        return [entry for entry in entries if self.pending.is_taken(entry.pod)] if groups else entries

    def wait_for_the_rest(self, group: Group, count: Headcount) -> bool:
        """Set aside the group's pods that are being decided, if the group cannot be placed without others."""
        taken = [entry for entry in count.waiting if self.pending.is_taken(entry.pod)]
        with_volumes = any(self.pending.states.of(entry.pod.uid) is State.AWAITING_VOLUMES for entry in count.waiting)
        if count.present < count.size:
            message = f"waiting for its group {group.key}, which has {count.present} of the {count.size} pods it needs"
            self._set_aside(taken, names.WAITING_FOR_GROUP, message)
        elif count.needed > 0 and (with_volumes or len(taken) < count.needed):
            if any(entry.failures >= MOST_FAILURES for entry in count.waiting):
                self.nominations.end_all(entry.pod for entry in taken)
            what = "the volumes of other pods" if with_volumes else "other pods, each of which says why,"
            for entry in taken:
                self.hold(entry.pod, names.WAITING_FOR_GROUP, f"waiting for {what} in its group {group.key}")
        else:
            return False
        return True

    def among(self, tasks: Iterable[PodToPlace]) -> list[Gang]:
        """The groups that must be placed together, as things stand at this moment."""
        members: dict[Group, list[PodToPlace]] = {}
        for task in tasks if self.roster.with_pending else ():
            if group := self.roster.gang_of(task.pod):
                members.setdefault(group, []).append(task)
        gangs = (Gang(tasks, self.roster.count(group).needed) for group, tasks in members.items())
        return [gang for gang in gangs if gang.needed > 0]

    def ready(self, decided: Decided) -> Decided:
        """What may go to the binder. A group in which some pod needs volumes first keeps its room until it has them.

        Each member is promised its node, so that its room is still there if its binding fails.
        """
        if not (self.roster.with_pending or self.nominations.by_uid):
            return decided
        gang_of = {task: gang for gang in self.among(at.task for at, _ in decided) for task in gang.tasks}
        for at, _ in decided:
            if at.task in gang_of or at.task.pod.uid in self.nominations.by_uid:
                self.nominations.give(at.task.pod, at.node)
        early = {gang_of[at.task] for at, _ in decided if at.steps and at.task in gang_of}
        if not early:
            return decided
        # Whatever may have counted on those pods is decided again.
        following = {at.task for at, _ in decided if rules.order_selectors(at.task.pod)}
        following |= {mate for task in following if task in gang_of for mate in gang_of[task].tasks}
        kept = []
        for at, decision in decided:
            is_early = gang_of.get(at.task) in early
            if (is_early and at.steps) or not (is_early or at.task in following):
                kept.append((at, decision))
                continue
            self.cluster.remove_pod(at.task.pod.uid)
            if not is_early:
                self.pending.requeue(at.task.pod.uid, self.clock())
                self.pending.cluster_changed()  # this decision may have parked others for the room that it leaves
        return kept

    def quorum(self, pod: Pod) -> tuple[Sequence[str], int]:
        """The unsent bindings of the pod's group, and how many of them must be good before any is sent."""
        group = self.roster.gang_of(pod)
        if group is None or self.roster.is_being_bound(group):
            return (), 0
        count = self.roster.count(group)
        return count.reserved, count.needed + len(count.reserved)

    def wake_due(self, now: float) -> bool:
        """Queue the waiting pods of the groups that have changed. True if any has."""
        due = [group for group in self.roster.with_pending.values() if group.due <= now]
        for group in due:
            group.due, group.told_at = math.inf, now
            woken = _MAY_BE_TAKEN - {State.QUEUED} if self.roster.size(group) > 1 else {State.AWAITING_GROUP}
            for uid in group.pending:
                if (state := self.pending.states.of(uid)) is State.DECIDING:
                    group.due = now  # it may have been judged before the change
                elif state in woken:
                    self.pending.requeue(uid, now)
        return bool(due)

    def counts(self) -> dict[str, int]:
        """The groups that wait, by how far they have come."""
        counts = (self.roster.count(group) for group in self.roster.with_pending.values())
        return Counter[str](
            "part_bound" if count.is_part_bound else "incomplete" if count.present < count.size else "complete"
            for count in counts
            if count.size > 1 and count.needed > 0
        )

    def _by_group(self, entries: Iterable[QueueEntry]) -> dict[Group, list[QueueEntry]]:
        groups: dict[Group, list[QueueEntry]] = {}
        for entry in entries:
            if group := self.roster.group_of(entry.pod):
                groups.setdefault(group, []).append(entry)
        return groups

    def _set_aside(self, entries: Sequence[QueueEntry], reason: str, message: str) -> None:
        self.nominations.end_all(entry.pod for entry in entries)
        for entry in entries:
            self.hold(entry.pod, reason, message)

    def _object_problem(self, group: Group) -> tuple[str, str] | None:
        key = group.key
        if key.kind == BY_LABELS:
            return None
        found = self.cluster.groups.get(key)
        if found is None:
            cause = "it does not exist, or this cluster does not serve that kind to evenload"
            return names.WAITING_FOR_GROUP, f"waiting for its {key.kind} {key}: {cause}"
        if found.unsupported:
            what = f"{' or '.join(found.unsupported)} in the PodGroup {key}"
            return names.UNSUPPORTED, f"evenload does not support {what}; leave this pod to another scheduler"
        return None

    def _warn(self, group: Group, entries: Sequence[QueueEntry]) -> None:
        warning = ""
        if len(group.sizes) > 1:
            sizes = ", ".join(map(str, sorted(group.sizes)[:8]))
            warning = f"the pods of group {group.key} disagree on the label {names.GROUP_SIZE} ({sizes})"
            warning += f"; {self.roster.size(group)} counts"
        elif (found := self.cluster.groups.get(group.key)) and found.warning:
            warning = f"PodGroup {group.key}: {found.warning}"
        for entry in entries:
            if warning and warning != entry.group_warning:
                self.warn(entry.pod, names.INVALID_GROUP, warning)
            entry.group_warning = warning
