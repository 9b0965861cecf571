"""The leader's gauges of levels, moves and spare nodes. Internal."""

from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily

from evenload.scheduling.reports import RebalanceStatus
from evenload_operator.serving.gauges import by_label


def rebalance_gauges(status: RebalanceStatus) -> Iterator[GaugeMetricFamily]:
    levels = {pool: balance.level for pool, balance in status.balances.items()}
    yield by_label("pool_level_ratio", "The utilisation at which the pool's nodes would be equal.", "pool", levels)
    meaning = "The work that would bring the node to its pool's level. Negative is work to give back."
    yield by_label("node_balance_cycles", meaning, "node", status.signed_budgets())
    proposal = status.proposal
    moves = {"proposed": len(proposal.moves), "under_way": len(status.under_way)}
    yield by_label("moves", "Moves that are worth making, and those that wait for a replacement.", "state", moves)
    gain = max(proposal.hottest_before - proposal.hottest_after, 0.0)
    yield GaugeMetricFamily(
        "evenload_moves_gain_ratio", "How far the proposed moves would cool the hottest node.", gain
    )
    halted = float(status.halted is not None)
    yield GaugeMetricFamily("evenload_evictions_halted", "1 while a fault stops all evictions.", halted)
    needed = GaugeMetricFamily("evenload_nodes_needed", "Nodes that keep the level under the target, if one is set.")
    if status.nodes_needed is not None:
        needed.add_metric([], status.nodes_needed)
    yield needed
    yield by_label("node_spare", "1 for a node that is being kept empty.", "node", dict.fromkeys(status.spare, 1.0))
