"""kopf, in this process, must go on delivering pods whatever happens to its watch."""

import asyncio
import contextlib
import time

import aiohttp

from evenload_operator.client.credentials import Credentials
from evenload_operator.watching.kopf_intake import Intake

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
