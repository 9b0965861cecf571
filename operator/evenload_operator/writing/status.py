"""The leader's report for `evenload status`: JSON in a ConfigMap, so that reading it needs no port-forward."""

import asyncio
import json
import logging
from collections.abc import Callable

from evenload import names
from evenload.scheduling.rebalance.summary import rebalance_as_json
from evenload.scheduling.reports import NodeStatus, Status
from evenload_operator.client.api import ApiError, timestamp
from evenload_operator.leader.leader_writes import LeaderWrites

log = logging.getLogger(__name__)

MAX_NODE_BYTES = 512 * 1024  # a ConfigMap holds 1 MiB
MIN_PAUSE_SECONDS = 2.0
BYTES_PER_SECOND = 48 * 1024  # a large report is written less often, as etcd keeps each version for a while
_encode = json.JSONEncoder(separators=(",", ":")).encode


def render(status: Status, scheduler_name: str, leader: str, now: float) -> str:
    """If the nodes do not all fit, it keeps those without an agent, then those furthest from the level."""
    last = status.last_round
    level = last.level if last else 0.0
    nodes, size, balances, spare = [], 0, status.rebalance.signed_budgets(), set(status.rebalance.spare)
    for node in sorted(status.nodes, key=lambda node: (node.agent == "ready", -abs(node.utilization - level))):
        entry = _node_entry(node) | ({"balance": round(balances[node.name])} if node.name in balances else {})
        if node.name in spare:
            entry["spare"] = True
        if (size := size + len(_encode(entry))) > MAX_NODE_BYTES:
            break
        nodes.append(entry)
    return _encode(
        {
            "version": 1,
            "schedulerName": scheduler_name,
            "leader": leader,
            "updated": timestamp(now),
            "level": last and last.level,
            "round": last and last.round,
            "decidedBy": last and last.decided_by,
            "pending": status.pending,
            "yieldingTo": status.yielding_to,
            "nodes": sorted(nodes, key=lambda entry: str(entry["name"])),
            "nodesOmitted": len(status.nodes) - len(nodes),
            "rebalance": rebalance_as_json(status.rebalance),
        }
    )


def _node_entry(node: NodeStatus) -> dict[str, object]:
    return {
        "name": node.name,
        "agent": node.agent,
        "capacity": round(node.capacity),
        "load": round(node.load),
        "budget": round(node.budget),
        "assigned": round(node.assigned),
        "utilization": round(node.utilization, 4),
        "usedCores": None if node.used_cores is None else round(node.used_cores, 3),
        "cores": node.cores,
        "hz": round(node.hz),
        "hzSource": node.hz_source,
        "loadSource": node.load_source,
    }


async def publish(writes: LeaderWrites, namespace: str, name: str, report: Callable[[], str]) -> None:
    """For one term as leader."""
    collection = f"/api/v1/namespaces/{namespace}/configmaps"
    metadata = {"name": name, "labels": {names.STATUS_LABEL: "true"}}
    last_complaint = ""
    while True:
        data = {names.STATUS_KEY: report()}
        try:
            await writes.patch_or_create(collection, {"metadata": metadata, "data": data})
            last_complaint = ""
        except ApiError as error:
            if str(error) != last_complaint:
                log.warning("cannot write ConfigMap %s: %s", name, last_complaint := str(error))
        await asyncio.sleep(MIN_PAUSE_SECONDS + len(data[names.STATUS_KEY]) / BYTES_PER_SECOND)
