"""The nodes and the waiting pods, as the scheduler's `Status` shows them. Pure. Internal."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable

from evenload import names
from evenload.agent_client.interface import Agents
from evenload.placement.node import Node
from evenload.placement.pod import Pod
from evenload.scheduling.core.core import Core
from evenload.scheduling.ledger.cluster_ledger import ClusterLedger
from evenload.scheduling.queue.entry import QueueEntry
from evenload.scheduling.reports import NodeStatus, RebalanceStatus, RoundReport, Status
from evenload.scheduling.room.rivals import Rivals
from evenload.scheduling.room.room import Reason


def status(core: Core, agents: Agents, now: float, last_round: RoundReport | None, moves: RebalanceStatus) -> Status:
    view = core.view
    nodes = [_node_status(node, view.ledger, agents, now) for node in view.cluster.nodes if node]
    pending, cores = _pending_by_reason(view.waiting.entries.values(), view.ledger)
    return Status(
        last_round,
        sorted(nodes, key=lambda node: node.name),
        pending,
        reservations=len(core.delivery.reservations),
        pending_cores=cores,
        sick_nodes=tuple(sorted(view.sick_nodes.until)),
        nominated=sum(each.reason is Reason.PREEMPTING for each in view.room.kept.values()),
        groups=view.roster.stages(),
        rebalance=moves,
        yielding_to=_yielding(view.waiting.entries.values(), core.delivery.last_check.rivals),
    )


def _yielding(entries: Iterable[QueueEntry], rivals: Rivals) -> dict[str, int]:
    alike: defaultdict[Hashable, list[Pod]] = defaultdict(list)
    for entry in entries if rivals else ():
        if entry.why and entry.why[0] == names.UNSCHEDULABLE:
            alike[entry.kind].append(entry.pod)
    counts = Counter[str]()
    for pods in alike.values():
        counts.update(dict.fromkeys(rivals.takers(pods[0]), len(pods)))
    return dict(counts)


def _node_status(node: Node, ledger: ClusterLedger, agents: Agents, now: float) -> NodeStatus:
    live, account = agents.live(), ledger.accounts[node.name]
    reading = account.reading if ledger.is_read(node.name, live, now) else None
    hz, hz_source = ledger.clock(node)
    return NodeStatus(
        name=node.name,
        agent="ready" if node.name in live else "silent" if agents.is_known(node.name) else "missing",
        capacity=ledger.capacity(node),
        load=reading.load if reading else account.cautious_load(now),
        budget=max(account.budget, 0.0) if reading else 0.0,
        assigned=account.assigned if reading else 0.0,
        used_cores=reading.used_cores if reading else None,
        cores=node.cores,
        hz=hz,
        hz_source=hz_source,
        load_source=reading.load_source if reading else "declared",
    )


def _pending_by_reason(entries: Iterable[QueueEntry], ledger: ClusterLedger) -> tuple[dict[str, int], dict[str, float]]:
    """How many pods wait, and how many cores they would use."""
    counts: Counter[str] = Counter()
    cores: defaultdict[str, float] = defaultdict(float)
    for (reason, *_), pods in _alike(entries).items():
        counts[reason] += len(pods)
        cores[reason] += len(pods) * ledger.expectation(pods[0]).cores
    return dict(counts), dict(cores)


def _alike(entries: Iterable[QueueEntry]) -> dict[tuple[str, str, int, int], list[Pod]]:
    """Pods that are alike share their traits and their work, whose identities are many times quicker to hash."""
    groups: defaultdict[tuple[str, str, int, int], list[Pod]] = defaultdict(list)
    for entry in entries:
        pod, why = entry.pod, entry.why
        groups[why[0] if why else names.QUEUED, pod.namespace, id(pod.traits), id(pod.work)].append(pod)
    return groups
