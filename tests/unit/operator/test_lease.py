"""A standby learns in good time that it is about to lead."""

import asyncio

from evenload_operator.leader import lease


def test_a_standby_prepares_once_the_holder_is_overdue_and_stands_down_when_it_renews(monkeypatch):
    # The time of each look, and what it finds.
    looks = [(0, "a", 0), (4, "a", 0), (6, "a", 0), (7, "a", 7), (11, "a", 7), (12, "", 7)]
    told, now = [], [0]

    class Server:
        async def get(self, path, seconds):
            if not looks:
                raise asyncio.CancelledError
            now[0], holder, renewed = looks.pop(0)
            spec = {"holderIdentity": holder, "leaseDurationSeconds": 15, "renewTime": renewed}
            return {"metadata": {"resourceVersion": "1"}, "spec": spec}

    async def stand_by():
        ours = lease.Lease(Server(), "default", "evenload", "b", 15)
        await asyncio.wait([asyncio.create_task(ours.acquire(asyncio.Event(), told.append))])

    monkeypatch.setattr(lease, "_now", lambda: now[0])
    monkeypatch.setattr(lease, "POLL_SECONDS", 0)
    asyncio.run(stand_by())
    assert told == [False, False, True, False, False, True]
