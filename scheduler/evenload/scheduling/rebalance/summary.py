"""Moves as JSON, the same in the leader's report and in `evenload plan`. Internal."""

from typing import Any

from evenload.placement.fitting.moves import Move
from evenload.scheduling.reports import RebalanceStatus


def rebalance_as_json(status: RebalanceStatus) -> dict[str, Any]:
    proposal = status.proposal
    return {
        "mode": status.mode,
        "pools": [
            {"name": name, "level": round(balance.level, 4), "nodes": len(balance.budgets)}
            for name, balance in status.balances.items()
        ],
        "hotNodes": len(proposal.hot_nodes),
        "moves": list(map(_move_as_json, proposal.moves)),
        "hottestBefore": round(proposal.hottest_before, 4) if proposal.moves else None,
        "hottestAfter": round(proposal.hottest_after, 4) if proposal.moves else None,
        "staying": dict(proposal.staying),
        "underWay": [dict(zip(("namespace", "name", "from", "to"), move, strict=True)) for move in status.under_way],
        "halted": status.halted,
        "targetUtilization": status.target,
        "nodesNeeded": status.nodes_needed,
        "spareNodes": len(status.spare),
    }


def _move_as_json(move: Move) -> dict[str, Any]:
    return {
        "namespace": move.pod.namespace,
        "name": move.pod.name,
        "from": move.source,
        "to": move.destination,
        "cause": "spare" if move.level is None else "hot",
        "cores": round(move.cores, 3),
        "fromBefore": round(move.source_before, 4),
        "fromAfter": round(move.source_after, 4),
        "toBefore": round(move.destination_before, 4),
        "toAfter": round(move.destination_after, 4),
    }
