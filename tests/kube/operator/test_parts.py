"""Parts of the operator, in this process, against the real API server and with the chart's rights."""

import asyncio
import contextlib
import gc
from types import SimpleNamespace

import pytest

from evenload import names
from evenload.load.work import Usage
from evenload.placement.pod import parse_pod
from evenload_operator.client import list_watch
from evenload_operator.client.api import MERGE_PATCH, Api, NotSentError, RestoredError
from evenload_operator.client.credentials import Credentials
from evenload_operator.client.list_watch import ListWatch
from evenload_operator.serving.agents_wanted import AgentsWanted
from evenload_operator.watching.handoff import PodHandoff
from evenload_operator.writing import conditions
from evenload_operator.writing.events import Events
from evenload_operator.writing.usage import UsageRecords
from tests.cluster.deployment import NAMESPACE
from tests.cluster.fault_proxy import Fault
from tests.kube.operator.scene import PODS, succeeded


@pytest.fixture
def run(scene):
    plane = scene.evenload.plane
    kubeconfig = plane.kubeconfig({"token": plane.token(NAMESPACE, scene.evenload.account)}, scene.proxy.url)

    async def with_api(steps):
        api = Api(Credentials(str(kubeconfig), None), lambda code: None)
        try:
            await asyncio.wait_for(steps(api), 60)
        finally:
            await api.close()

    return lambda steps: asyncio.run(with_api(steps))


@contextlib.asynccontextmanager
async def running(part):
    task = asyncio.create_task(part.run())
    yield part
    task.cancel()
    await asyncio.wait([task])


class Names(set):
    def key(self, obj):
        return obj["metadata"]["name"]

    def known(self):
        return self

    def put(self, obj):
        if self.key(obj) == "poison":
            raise KeyError("a bug in a parser")
        self.add(self.key(obj))

    def drop(self, key):
        self.discard(key)

    def reached(self, version): ...


def test_a_paged_list_outlasts_an_expired_token_and_a_store_that_fails(scene, run, monkeypatch):
    monkeypatch.setattr(list_watch, "PAGE_SIZE", 2)
    scene.submit("poison")
    scene.submit_many(5, "q")
    expired = scene.proxy.inject(Fault("GET", "continue=", status=410))

    async def steps(api):
        async with running(ListWatch(api, PODS, store := Names({"stale"}), 60)) as watch:
            await watch.listed.wait()
            assert store == {f"q{i}" for i in range(5)}
            assert gc.isenabled()

    run(steps)
    assert expired.hits == 1


def test_a_long_list_gets_larger_pages(scene, run, monkeypatch):
    monkeypatch.setattr(list_watch, "PAGE_SIZE", 1)
    monkeypatch.setattr(list_watch, "SMALL_PAGES", 2)
    scene.submit_many(9, "q")

    async def steps(api):
        assert [len(page["items"]) async for page in list_watch.pages(api, PODS, {})] == [1, 1, 4, 3]

    run(steps)


@pytest.mark.parametrize("fault", [{"status": 429}, {"status": 503}, {"lose_reply": True}], ids=str)
def test_a_paged_list_goes_on_from_the_page_that_failed(scene, run, monkeypatch, fault):
    monkeypatch.setattr(list_watch, "PAGE_SIZE", 1)
    scene.submit_many(6, "q")
    refusals = scene.proxy.inject(Fault("GET", f"{PODS}.*continue=", times=2, **fault))

    async def steps(api):
        async with running(ListWatch(api, PODS, store := Names(), 60)) as watch:
            await watch.listed.wait()
            assert store == {f"q{i}" for i in range(6)}

    run(steps)
    assert refusals.hits == 2
    assert len(scene.proxy.seen("GET", rf"{PODS}\?limit=1$")) == 1


def test_a_watch_from_the_future_is_not_taken_for_a_quiet_cluster(scene, run):
    async def steps(api):
        watch = ListWatch(api, PODS, Names(), 1)
        watch._version, watch._must_list = 10**9, False
        with pytest.raises(RestoredError, match="went back from version 1000000000"):
            await watch.run()

    run(steps)
    assert scene.proxy.seen("WATCH", "resourceVersion=1000000000")


def test_the_event_of_a_waiting_pod_is_repeated_even_if_another_leader_wrote_it(scene, run, monkeypatch):
    for name in ("SWEEP_SECONDS", "FIRST_REMINDER_SECONDS", "REMIND_SECONDS"):
        monkeypatch.setattr(conditions, name, 0.1)
    told = {"type": "PodScheduled", "status": "False", "reason": names.UNSCHEDULABLE, "message": "no room"}
    pod = scene.client.set_status(scene.submit("p"), {"conditions": [told]})
    gated = scene.submit("gated", schedulingGates=[{"name": "example.com/gate"}])
    waiting = PodHandoff(SimpleNamespace(pod_pending=lambda pod: None))
    waiting.reached(10**9)
    for obj in (gated, pod):
        waiting.confirm(obj)
        waiting.offer(obj)

    async def steps(api):
        events = Events(api, "evenload", "test")
        reminders = SimpleNamespace(run=lambda: conditions.Conditions(None, events).run(waiting))
        async with running(events.writes), running(reminders):
            while len(scene.events(pod, "FailedScheduling")) < 2:
                await asyncio.sleep(0.05)

    run(steps)
    assert {event["note"] for event in scene.events(pod, "FailedScheduling")} == {"no room"}
    assert not scene.events(gated, "FailedScheduling")


def test_the_agents_wanted_are_those_of_their_daemon_set(scene):
    labels = {"app": "counted"}
    template = {"metadata": {"labels": labels}, "spec": {"containers": [{"name": "a", "image": "a"}]}}
    for name, count in (("counted", 2), ("other", 7)):
        metadata = {"name": name, "namespace": NAMESPACE, "labels": {"app": name}}
        spec = {"selector": {"matchLabels": labels}, "template": template}
        made = scene.create({"apiVersion": "apps/v1", "kind": "DaemonSet", "metadata": metadata, "spec": spec})
        scene.client.set_status(made, {"desiredNumberScheduled": count})
    plane = scene.evenload.plane
    kubeconfig = plane.kubeconfig({"token": plane.token(NAMESPACE, scene.evenload.account)})

    async def count():
        async with running(AgentsWanted(Credentials(str(kubeconfig), None), NAMESPACE, labels)) as wanted:
            while not (families := list(wanted.collect())):
                await asyncio.sleep(0.02)
            return families[0].samples[0].value

    assert asyncio.run(asyncio.wait_for(count(), 60)) == 2


def test_a_large_store_catches_up_by_a_bookmark_and_not_by_a_list(scene, run, monkeypatch):
    monkeypatch.setattr(list_watch, "PAGE_SIZE", 2)
    scene.submit_many(3)

    async def steps(api):
        async with running(ListWatch(api, PODS, store := Names(), 600)) as watch:
            await watch.listed.wait()
            while not scene.proxy.hang_watches(PODS):
                await asyncio.sleep(0.02)
            scene.submit("last")
            # A later change to another kind, as taking the Lease is, so that no pod event proves the watch complete.
            scene.create({"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": "later"}})
            scene.proxy.requests.clear()
            await watch.catch_up()
            assert "last" in store

    run(steps)
    assert not scene.proxy.seen("GET", "limit=2")


def test_the_fence_is_asked_after_connecting_and_stops_the_write(scene, run):
    pod = scene.submit("p")

    def fence():
        raise NotSentError("deposed")

    async def steps(api):
        patch = {"metadata": {"annotations": {"written": "yes"}}}
        with pytest.raises(NotSentError, match="deposed"):
            await api.write("PATCH", f"{PODS}/p/status", patch, MERGE_PATCH, fence=fence)
        assert (await api.get(f"{PODS}/p"))["metadata"]["resourceVersion"] == pod["metadata"]["resourceVersion"]

    run(steps)
    assert not scene.proxy.seen("PATCH", "")


def test_usage_is_kept_on_the_very_pod_and_recalled(scene, run):
    replaced = parse_pod(old := scene.submit("replaced", nodeName="a"))
    scene.delete(old)
    edited = {names.USED_CYCLES: "nan", names.USED_CPU_SECONDS: "1"}
    pod, successor, _ = (
        scene.client.set_status(scene.submit(name, nodeName="a", annotations=annotations), succeeded(20))
        for name, annotations in (("p", {}), ("replaced", {}), ("edited", edited))
    )
    usage = Usage(pod["metadata"]["uid"], 3e10, 12.0, 20.0)
    recalled = []

    async def steps(api):
        records = UsageRecords(api, "evenload")
        async with running(records.writes):
            records.record(parse_pod(pod), usage)
            records.record(replaced, usage)
            await records.writes.flush()
            await records.recall(lambda pod, usage: recalled.append((pod.name, usage)))

    run(steps)
    assert scene.now(pod)["metadata"]["annotations"][names.USED_CYCLES] == "30000000000"
    assert "annotations" not in scene.now(successor)["metadata"]
    assert recalled == [("p", usage)]


def test_writing_a_pods_usage_tells_whether_it_failed(scene, run):
    pods = {phase: scene.submit(phase.lower(), nodeName="a") for phase in ("Succeeded", "Failed")}
    for phase, pod in pods.items():
        scene.client.set_status(pod, {"phase": phase})
    told = []

    async def steps(api):
        records = UsageRecords(api, "evenload", lambda pod, _: told.append((pod.name, pod.traits.failed)))
        async with running(records.writes):
            for pod in map(parse_pod, pods.values()):  # as the watch last showed them
                records.record(pod, Usage(pod.uid, 1.0, 1.0, 1.0))
            await records.writes.flush()

    run(steps)
    assert told == [("failed", True)]
