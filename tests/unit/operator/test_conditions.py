import asyncio

import orjson

from evenload_operator.client.pod_reference import Reference
from evenload_operator.watching.handoff import PodHandoff, WaitingPod
from evenload_operator.writing import conditions


def test_a_nomination_is_written_before_the_conditions_that_were_due_earlier(monkeypatch):
    monkeypatch.setattr(conditions, "WRITERS", 1)
    written = []

    class Server:
        async def send(self, method, path, *_):
            written.append(path.split("/")[-2])
            return orjson.dumps({"metadata": {"resourceVersion": "2"}})

        def warning(self, *_): ...

    async def scene():
        writer, waiting = conditions.Conditions(Server(), Server()), PodHandoff(None)
        waiting.by_uid = {name: WaitingPod() for name in "abcde"}
        for name in "abcd":
            writer.report(Reference(name, "n", name), "Unschedulable", "no room")
        for name in "ce":  # one that was due already, and one that was not
            writer.nominate_preemptor(Reference(name, "n", name), "node", 1)
            writer.report(Reference(name, "n", name), "Unschedulable", "making room")
        task = asyncio.create_task(writer.run(waiting))
        while len(written) < 5 and not task.done():
            await asyncio.sleep(0)

    asyncio.run(scene())
    assert written == list("ecabd")
