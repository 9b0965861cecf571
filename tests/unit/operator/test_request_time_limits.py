"""A request that runs out of time fails, and one that is cancelled ends, even when both happen at once."""

import asyncio
import contextlib
import json
import time

import pytest

from evenload_operator.client.api import Api, ApiError
from evenload_operator.client.credentials import Credentials

LIMIT = 0.5
REQUESTS = {
    "get": lambda api: api.get("/", seconds=LIMIT),
    "write": lambda api: api.write("POST", "/", {}, seconds=LIMIT - 1),  # a write waits one second longer
}


@contextlib.asynccontextmanager
async def unanswered(request, folder):
    """The task of a request that a server has taken in and will never answer."""
    arrived = asyncio.Queue()

    async def take(reader, writer):
        await reader.read(1)
        arrived.put_nowait(writer)

    async with await asyncio.start_server(take, "127.0.0.1") as server:
        config = {
            "clusters": [
                {"name": "a", "cluster": {"server": f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"}}
            ],
            "users": [{"name": "a", "user": {"token": "a"}}],
            "contexts": [{"name": "a", "context": {"cluster": "a", "user": "a"}}],
            "current-context": "a",
        }
        (path := folder / "kubeconfig").write_text(json.dumps(config))
        api = Api(Credentials(str(path), None), lambda _: None)
        while True:  # on a slow machine a request can run out of time before it arrives
            task, arrival = asyncio.create_task(REQUESTS[request](api)), asyncio.create_task(arrived.get())
            await asyncio.wait([task, arrival], return_when=asyncio.FIRST_COMPLETED)
            if not task.done():
                break
            assert "timed out" in str(task.exception())
            arrival.cancel()
        yield task
        arrival.result().close()
        await api.close()


@pytest.mark.parametrize("kind", REQUESTS)
def test_a_request_that_runs_out_of_time_may_have_applied(kind, tmp_path):
    async def scene():
        async with unanswered(kind, tmp_path) as task:
            await asyncio.wait([task])
        return task.exception()

    error = asyncio.run(scene())
    assert isinstance(error, ApiError)
    assert error.may_have_applied


@pytest.mark.parametrize("kind", REQUESTS)
def test_a_cancellation_is_not_lost_in_a_timeout(kind, tmp_path):
    async def scene():
        async with unanswered(kind, tmp_path) as task:
            asyncio.get_running_loop().call_later(LIMIT, task.cancel)
            time.sleep(LIMIT + 0.1)  # the process stalls, and then both fall due together
            await asyncio.wait([task])
        return task

    assert asyncio.run(scene()).cancelled()
