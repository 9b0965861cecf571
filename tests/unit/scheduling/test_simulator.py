"""A few runs of the core's simulator, and faults put into the core that it must find. `make soak` runs many more."""

import asyncio
import re
from dataclasses import replace

import pytest
from evenload.scheduling.binding.binder import Binder
from evenload.scheduling.kept_room import KeptRoom
from evenload.scheduling.planner import Planner
from evenload.scheduling.preemption.preemptor import Preemptor
from evenload.scheduling.queue.pending import PendingPods

from evenload.placement.fitting.gangs import Gang
from evenload.placement.preemption.terms import Grip
from evenload.placement.preemption.victims import Choice
from evenload.scheduling.queue.states import PodStates, State
from evenload.scheduling.rebalance.movable import Owners
from evenload.scheduling.rebalance.record import Record
from evenload.scheduling.scheduler import Scheduler
from tests.simulator.checker import BreachError
from tests.simulator.run import Run


def test_no_run_breaks_an_invariant_and_together_they_reach_every_state():
    outcomes = [Run(seed, 100).play() for seed in range(1000, 1012)]
    assert set().union(*(outcome.states for outcome in outcomes)) == set(State)
    assert sum(outcome.bindings for outcome in outcomes) > 400
    assert min(sum(outcome.victims for outcome in outcomes), sum(outcome.groups for outcome in outcomes)) > 3


def test_no_run_of_a_serving_cluster_breaks_one_and_pods_are_moved():
    assert sum(Run(seed, 30, serving=True).play().evictions for seed in range(2, 7)) > 3


def test_a_seed_gives_the_same_run_twice():
    assert Run(3, 40).play() == Run(3, 40).play()


def an_edited_pod_is_placed_and_also_queued_again(monkeypatch):
    put, move, decide = PendingPods.put, PodStates.apply, Planner.decide

    def put_and_queue(pending, pod, now):
        changed = put(pending, pod, now)
        if changed and pending.states.of(pod.uid) is State.DECIDING:
            pending.requeue(pod.uid, now)
        return changed

    def is_taken(pending, pod):
        return pod.uid in pending.entries and pending.entries[pod.uid].pod is pod

    def unchecked(states, uid, step):
        move(states, uid, step._replace(sources={states.of(uid)}))

    async def decide_after_a_refresh(planner, entries):
        await planner.coordinator.refresh(unless_within=1.0)
        return await decide(planner, [entry for entry in entries if planner.is_current(entry.pod)])

    monkeypatch.setattr(PendingPods, "put", put_and_queue)
    monkeypatch.setattr(PendingPods, "is_taken", is_taken)
    monkeypatch.setattr(PodStates, "apply", unchecked)
    monkeypatch.setattr(Planner, "decide", decide_after_a_refresh)


def a_nominee_that_is_bound_elsewhere_wakes_nobody(monkeypatch):
    pod_bound = Scheduler.pod_bound

    def silently(scheduler, pod):
        room = scheduler._kept_room
        wake, room._on_change = room._on_change, lambda _: None
        pod_bound(scheduler, pod)
        room._on_change = wake

    monkeypatch.setattr(Scheduler, "pod_bound", silently)


def the_last_check_is_skipped(monkeypatch):
    monkeypatch.setattr(Binder, "_still_fits", lambda *_: True)


def no_room_is_kept(monkeypatch):
    monkeypatch.setattr(KeptRoom, "_settle", lambda *_: None)


def a_binding_leaves_a_task_behind(monkeypatch):
    bind, left = Binder._bind, []

    async def leaking(binder, binding):
        left.append(asyncio.create_task(asyncio.Event().wait()))
        await bind(binder, binding)

    monkeypatch.setattr(Binder, "_bind", leaking)


def an_equal_may_be_a_victim(monkeypatch):
    terms = Preemptor._terms
    monkeypatch.setattr(Preemptor, "_terms", lambda preemptor, below, *rest: terms(preemptor, below + 1, *rest))


def a_victim_dies_whether_or_not_that_helps(monkeypatch):
    def any_lower_pod(pods, needed, cluster, terms, *_):
        found = ((node, other) for node in cluster.slot for other in cluster.tenants.on(node))
        choices = (
            [Choice(pods[0], node, (other,), (), (), None)]
            for node, other in found
            if terms.grip_of(other) is Grip.ALONE
        )
        return next(choices, None)

    monkeypatch.setattr("evenload.scheduling.preemption.preemptor.make_room", any_lower_pod)
    monkeypatch.setattr(Preemptor, "_is_worthwhile", lambda *_: True)
    monkeypatch.setattr("evenload.placement.preemption.known.KnownChoices.taken", lambda *_: None)


def any_part_of_a_group_is_enough(monkeypatch):
    monkeypatch.setattr("evenload.scheduling.groups.gangs.Gang", lambda tasks, needed: Gang(tasks, min(needed, 1)))
    monkeypatch.setattr(Binder, "_group_may_begin", lambda *_: True)


def any_pod_may_be_moved(monkeypatch):
    monkeypatch.setattr(Owners, "objection", lambda *_: None)


def moves_are_not_stored(monkeypatch):
    monkeypatch.setattr(Record, "dump", lambda record, dump=Record.dump: dump(replace(record, moves=[])))


def breaches(error):
    return [each for part in error.exceptions for each in breaches(part)] if hasattr(error, "exceptions") else [error]


@pytest.mark.parametrize(
    ("mutate", "found"),
    [
        (an_edited_pod_is_placed_and_also_queued_again, "bucket holds other pods than the queued|state disagree"),
        (a_nominee_that_is_bound_elsewhere_wakes_nobody, "is parked and fits"),
        (the_last_check_is_skipped, "was sent to"),
        (no_room_is_kept, "which it overfills"),
        (a_binding_leaves_a_task_behind, "tasks leak"),
        (an_equal_may_be_a_victim, "of no higher priority"),
        (a_victim_dies_whether_or_not_that_helps, "dies for"),
        (any_part_of_a_group_is_enough, "its group has only"),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_it_finds_a_fault_that_is_put_in(mutate, found, monkeypatch):
    mutate(monkeypatch)
    assert re.search(found, first_breach(serving=False))


@pytest.mark.parametrize(
    ("mutate", "found"),
    [(any_pod_may_be_moved, "was evicted, (and is|while a fellow)"), (moves_are_not_stored, "would not know")],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_it_finds_a_fault_in_the_moves(mutate, found, monkeypatch):
    mutate(monkeypatch)
    assert re.search(found, first_breach(serving=True))


def first_breach(serving):
    def search():
        for seed in range(1, 400):
            Run(seed, 100, serving).play()

    with pytest.raises((BreachError, BaseExceptionGroup)) as caught:
        search()
    return str(breaches(caught.value)[0])
