"""kopf, in this process, must go on delivering pods whatever happens to its watch."""

import asyncio
import contextlib
import subprocess
import sys
import time

import aiohttp
import pytest
from kopf._core.reactor.inventory import ResourceMemories, ResourceMemory

from evenload_operator.client.credentials import Credentials
from evenload_operator.watching import kopf_settings
from evenload_operator.watching.kopf_intake import Intake
from evenload_operator.watching.kopf_settings import NoMemories
from tests.kube.operator.scene import PODS

WATCH_SECONDS = 1


def take_in(scene, scenario, missing):
    offered = set()

    def offer(pod):
        offered.add(pod["metadata"]["name"])

    async def delivered(name):
        scene.submit(name)
        while name not in offered:
            await asyncio.sleep(0.02)

    async def run():
        credentials = Credentials(str(scene.evenload.plane.kubeconfig()), None)
        intake = asyncio.create_task(
            Intake(credentials, "evenload", WATCH_SECONDS, offer, lambda: missing(offered)).run(lambda: None)
        )
        try:
            async with asyncio.timeout(30):
                await delivered("listed")
                await delivered("watched")
                await scenario(delivered)
        finally:
            intake.cancel()
            await asyncio.wait([intake], timeout=30)
        assert intake.done()

    asyncio.run(run())


def test_the_watch_outlasts_a_pause_just_as_an_event_arrives(scene, monkeypatch):
    feed, paused = aiohttp.StreamReader.feed_data, []

    def feed_and_pause(reader, data, *rest):
        result = feed(reader, data, *rest)
        if b"unlucky" in data and not paused:
            paused.append(data)
            time.sleep(2 * WATCH_SECONDS)
        return result

    async def scenario(delivered):
        await delivered("unlucky")
        await delivered("after")

    monkeypatch.setattr(aiohttp.StreamReader, "feed_data", feed_and_pause)
    take_in(scene, scenario, lambda offered: False)
    assert paused


def test_a_watch_that_ends_unnoticed_is_started_again_once_pods_are_missed(scene):
    async def scenario(delivered):
        (watcher,) = (task for task in asyncio.all_tasks() if task.get_name().startswith("watcher for pods"))
        watcher.cancel()
        await asyncio.wait([watcher])
        await delivered("after")

    take_in(scene, scenario, lambda offered: "watched" in offered and "after" not in offered)


def test_it_stops_even_if_the_watcher_misses_a_cancellation(scene, monkeypatch):
    read, armed, missed = aiohttp.StreamReader.readany, [], []

    async def read_through_a_cancellation(reader):
        if armed and not missed:
            with contextlib.suppress(asyncio.CancelledError):
                return await read(reader)
            missed.append(reader)
        return await read(reader)

    async def scenario(delivered):
        armed.append(True)
        await delivered("last")

    monkeypatch.setattr(aiohttp.StreamReader, "readany", read_through_a_cancellation)
    take_in(scene, scenario, lambda offered: False)
    assert missed


def test_kopf_is_spared_the_pods_that_change_or_leave_and_remembers_none(scene, monkeypatch):
    handled, recall = [], NoMemories.recall

    async def note(memories, pod, **details):
        memory = await recall(memories, pod, **details)
        if name := pod["metadata"].get("name"):  # the trial's pod has none
            handled.append((name, len(list(memories.iter_all_memories()))))
        return memory

    async def scenario(delivered):
        scene.client.patch(f"{PODS}/listed", {"metadata": {"labels": {"edited": "yes"}}})
        scene.client.post(f"{PODS}/watched/binding", {"metadata": {"name": "watched"}, "target": {"name": "a"}})
        await delivered("after")

    monkeypatch.setattr(NoMemories, "recall", note)
    take_in(scene, scenario, lambda offered: False)
    assert handled == [("listed", 0), ("watched", 0), ("after", 0)]


async def recall_that_takes_no_ephemeral(memories, pod, *, noticed_by_listing=False, memobase=None):
    return ResourceMemory()


def build_that_is_called_in_another_way(storage): ...


@pytest.mark.parametrize(
    ("owner", "name", "replacement"),
    [
        (ResourceMemories, "recall", recall_that_takes_no_ephemeral),
        (kopf_settings._NoDiffBase, "build", build_that_is_called_in_another_way),
    ],
    ids=["seen by the trial", "seen only with a pod"],
)
def test_a_kopf_that_the_stand_ins_do_not_fit_still_delivers(scene, monkeypatch, caplog, owner, name, replacement):
    monkeypatch.setattr(owner, name, replacement)
    take_in(scene, lambda delivered: delivered("after"), lambda offered: "listed" not in offered)
    assert "taking in pods more slowly" in caplog.text


def test_a_kopf_whose_internals_have_moved_is_imported():
    program = (
        "import asyncio, sys, kopf; sys.modules['kopf._core.reactor.inventory'] = None\n"
        "from evenload_operator.watching.kopf_settings import why_stand_ins_do_not_fit as why\n"
        "assert asyncio.run(why())"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
