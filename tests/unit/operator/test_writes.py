"""Requests against a server that answers from a script. tests/kube has them against the real one."""

import asyncio
import contextlib
import json
import re
import types

import pytest

from evenload_operator.client.api import Api, ApiError, NotSentError
from evenload_operator.client.credentials import Credentials

OK = b"HTTP/1.1 201 Created\r\nContent-Length: 2\r\n\r\nok"
HANG_UP, SILENCE = b"<close>", b""


@contextlib.asynccontextmanager
async def served(folder, *replies, prefix="", user=None):
    """`seen` gets the number of the connection, the head and the body of each request."""
    script, scene = list(replies), types.SimpleNamespace(seen=[], errors=[], connections=0)

    async def serve(reader, writer):
        number = scene.connections = scene.connections + 1
        with contextlib.closing(writer), contextlib.suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                head = (await reader.readuntil(b"\r\n\r\n")).decode()
                length = sum(map(int, re.findall(r"Length: (\d+)", head)))
                scene.seen.append((number, head, await reader.readexactly(length)))
                reply, hang_up, _ = script.pop(0).partition(HANG_UP)
                for start in range(0, len(reply), 7):
                    writer.write(reply[start : start + 7])
                    await asyncio.sleep(0)
                if hang_up:
                    return

    async with await asyncio.start_server(serve, "127.0.0.1") as server, asyncio.timeout(30):
        scene.server, scene.host = server, f"127.0.0.1:{server.sockets[0].getsockname()[1]}"
        config = {
            "clusters": [{"name": "a", "cluster": {"server": f"http://{scene.host}{prefix}"}}],
            "users": [{"name": "a", "user": user or {}}],
            "contexts": [{"name": "a", "context": {"cluster": "a", "user": "a"}}],
            "current-context": "a",
        }
        (path := folder / "kubeconfig").write_text(json.dumps(config))
        async with contextlib.AsyncExitStack() as stack:
            api = Api(Credentials(str(path), None), scene.errors.append)
            stack.push_async_callback(api.close)
            yield api, scene


def test_a_request_has_the_servers_path_and_says_who_we_act_as(tmp_path):
    async def run():
        async with served(tmp_path, OK, prefix="/k8s/c1/", user={"as": "b", "as-groups": ["c", "d"]}) as (api, scene):
            await api.write("POST", "/pods", {"é": 1}, seconds=2)
        return scene

    ((_, head, body),) = (scene := asyncio.run(run())).seen
    first, *fields = head.splitlines()
    assert (first, json.loads(body)) == ("POST /k8s/c1/pods?timeout=2000ms HTTP/1.1", {"é": 1})
    assert {f"Host: {scene.host}", "Impersonate-User: b", "Impersonate-Group: c", "Impersonate-Group: d"} < set(fields)


@pytest.mark.parametrize(
    ("reply", "body", "connections"),
    [
        (OK, b"ok", 1),
        (b"HTTP/1.1 100 Continue\r\n\r\n" + OK, b"ok", 1),
        (b"HTTP/1.1 200 OK\r\ntransfer-encoding: Chunked\r\n\r\n1;x\r\no\r\n1\r\nk\r\n0\r\nA: b\r\n\r\n", b"ok", 1),
        (b"HTTP/1.1 204 No Content\r\n\r\n", b"", 1),
        (b"HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 2\r\n\r\nok", b"ok", 2),
        (b"HTTP/1.0 200 OK\r\n\r\nok" + HANG_UP, b"ok", 2),
    ],
)
def test_each_form_of_reply_is_read_to_its_end(tmp_path, reply, body, connections):
    async def run():
        async with served(tmp_path, reply, OK) as (api, scene):
            return [await api.write("POST", "/a", {}) for _ in range(2)], scene.connections

    assert asyncio.run(run()) == ([body, b"ok"], connections)


@pytest.mark.parametrize("farewell", [b"", b"HTTP/1.1 408 Idle\r\nContent-Length: 0\r\n\r\n"])
def test_a_connection_that_the_server_closed_is_not_used(tmp_path, farewell):
    async def run():
        async with served(tmp_path, OK + farewell + HANG_UP, OK) as (api, _):
            await api.write("POST", "/a", {})
            await asyncio.sleep(0.1)
            return await api.write("POST", "/a", {})

    assert asyncio.run(run()) == b"ok"


@pytest.mark.parametrize(
    ("reply", "code", "retry_after", "may_have_applied"),
    [
        (b"HTTP/1.1 429 No\r\nRetry-After: 7\r\nContent-Length: 0\r\n\r\n", 429, 7, False),
        (HANG_UP, 0, 0, True),
        (OK[:-1] + HANG_UP, 0, 0, True),
        (b"SSH-2.0\r\n\r\n", 0, 0, True),
        (b"HTTP/1.1 200 OK\r\nContent-Length: -1\r\n\r\n", 0, 0, True),
    ],
)
def test_a_failure_is_not_sent_again_and_does_not_spoil_the_next(tmp_path, reply, code, retry_after, may_have_applied):
    async def run():
        async with served(tmp_path, reply, OK) as (api, scene):
            with pytest.raises(ApiError) as caught:
                await api.write("POST", "/a", {})
            assert (len(scene.seen), scene.errors) == (1, [code])
            assert await api.write("POST", "/a", {}) == b"ok"
        return caught.value

    error = asyncio.run(run())
    assert (error.code, error.retry_after, error.may_have_applied) == (code, retry_after, may_have_applied)


def test_the_connection_of_a_cancelled_request_is_not_used(tmp_path):
    async def run():
        async with served(tmp_path, SILENCE, OK) as (api, scene):
            task = asyncio.create_task(api.write("POST", "/a", {}))
            while not scene.seen:
                await asyncio.sleep(0.01)
            task.cancel()
            await asyncio.wait([task])
            await api.write("POST", "/a", {})
            return scene.connections

    assert asyncio.run(run()) == 2


def test_the_fence_stops_a_request(tmp_path):
    def fence():
        raise NotSentError("deposed")

    async def run():
        async with served(tmp_path) as (api, scene):
            with pytest.raises(NotSentError, match="deposed"):
                await api.write("POST", "/a", {}, fence=fence)
            return scene.seen, scene.errors

    assert asyncio.run(run()) == ([], [])


@pytest.mark.parametrize("status", [b"307 Moved\r\nLocation: /b", b"401 Unauthorized"])
def test_redirects_and_refused_credentials_are_left_to_aiohttp(tmp_path, status):
    async def run():
        async with served(tmp_path, b"HTTP/1.1 %s\r\nContent-Length: 0\r\n\r\n" % status, OK) as (api, scene):
            return await api.write("POST", "/a", {}), scene.connections

    assert asyncio.run(run()) == (b"ok", 2)


def test_a_server_that_is_down_was_sent_nothing(tmp_path):
    async def run():
        async with served(tmp_path) as (api, scene):
            scene.server.close()
            with pytest.raises(NotSentError, match="Connection refused"):
                await api.write("POST", "/a", {})

    asyncio.run(run())


def test_an_object_is_read_whole_whatever_its_keys(tmp_path):
    odd = {"a": {"k": 1, "managedFields": [{"x": 1}]}, "b": {"c": [{"y": 2}]}, "spec": {}}
    body = json.dumps(odd, separators=(",", ":")).encode() + b"\n"
    event = b'{"type":"ADDED","object":%s}\n' % body.strip()

    async def run():
        replies = (b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s" % (len(each), each) for each in (body, event))
        async with served(tmp_path, *replies) as (api, _):
            seen = [await api.get("/a")]
            await api.watch("/a", {}, 5, lambda event: seen.append(event["object"]))
            return seen

    assert asyncio.run(run()) == [odd, odd]
