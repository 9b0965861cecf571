"""Agents or an operator, from whichever checkout is first on the path. It uses only names that every release has.

party.py agents NODE:USED_CORES:PORT...   prints where its code is and the ports, then serves until its input ends
party.py operator NODE:PORT...            prints where its code is, and an empty round and one for a pod of 6 cores
"""

import asyncio
import dataclasses
import json
import sys

from evenload.rounds.grpc_agents import GrpcAgents
from evenload.rounds.reports import Observer
from evenload.rounds.scheduler import Scheduler
from evenload.rounds.settings import Settings

import evenload
from evenload.agent.server import Agent
from evenload.load.meter import FixedMeter
from evenload.placement.node import parse_node
from evenload.placement.pod import parse_pod

HZ = 1e9


class Cluster(Observer):
    def __init__(self):
        self.rounds = []

    def round_ended(self, report):
        self.rounds.append(dataclasses.asdict(report))

    async def bind(self, pod, decision):
        return decision.node

    def warn(self, pod, reason, message):
        print(reason, message, file=sys.stderr)


def say(**facts):
    print(json.dumps({"code": evenload.__file__, **facts}), flush=True)


async def agents(*nodes):
    servers = {name: Agent(name, FixedMeter(HZ, float(used))) for name, used, _ in nodes}
    say(ports={name: await servers[name].start(f"127.0.0.1:{port}") for name, _, port in nodes})
    await asyncio.to_thread(sys.stdin.read)
    for server in servers.values():
        await server.stop()


async def operator(*nodes):
    client, cluster = GrpcAgents(), Cluster()
    scheduler = Scheduler(Settings(), cluster, client, cluster)
    for name, port in nodes:
        client.set_agent(name, f"127.0.0.1:{port}")
        allocatable = {"cpu": "8", "memory": "8Gi", "pods": "100"}
        scheduler.node_changed(parse_node({"metadata": {"name": name}, "status": {"allocatable": allocatable}}))
    client.connect()
    await client.ready(30)
    await scheduler.run_once()
    balance = getattr(scheduler._coordinator, "balance", None)
    metadata = {"name": "p", "uid": "p", "annotations": {"evenload.io/cpu-cycles": str(round(6 * 60 * HZ))}}
    spec = {"schedulerName": "evenload", "containers": [{"name": "main", "resources": {"limits": {"cpu": "6"}}}]}
    scheduler.pod_pending(parse_pod({"metadata": metadata, "spec": spec}))
    await scheduler.run_once()
    await client.stop()
    say(rounds=cluster.rounds, balance=balance and balance.level)


if __name__ == "__main__":
    role = {"agents": agents, "operator": operator}[sys.argv[1]]
    asyncio.run(role(*(word.split(":") for word in sys.argv[2:])))
