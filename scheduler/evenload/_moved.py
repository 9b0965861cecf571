"""The names that released programs import, forwarded to where their modules and classes are now.

An old name gives the very same module as the new one. Type checkers see only the new names.
"""

import importlib
import pkgutil
import sys
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType

MODULES = {
    "evenload.cli.explain_view": "evenload.cli.views.explain",
    "evenload.cli.inputs": "evenload.cli.sources.files",
    "evenload.cli.kube": "evenload.cli.sources.kube",
    "evenload.cli.live_snapshot": "evenload.cli.sources.live_snapshot",
    "evenload.cli.node_table": "evenload.cli.views.node_bars",
    "evenload.cli.plan_view": "evenload.cli.views.plan",
    "evenload.cli.releases": "evenload.cli.sources.releases",
    "evenload.cli.simulate_output": "evenload.cli.views.simulate",
    "evenload.cli.status_view": "evenload.cli.views.status",
    "evenload.cli.terminal": "evenload.cli.views.terminal",
    "evenload.cli.wording": "evenload.cli.views.wording",
    "evenload.load.history": "evenload._released.history",
    "evenload.placement.fitting.outsized": "evenload._released.outsized",
    "evenload.rounds.account": "evenload.scheduling.ledger.node_account",
    "evenload.rounds.agents": "evenload.agent_client.interface",
    "evenload.rounds.audit": "evenload.scheduling.rounds.audit",
    "evenload.rounds.bind_order": "evenload.scheduling.delivery.bind_order",
    "evenload.rounds.binder": "evenload._released.binder",
    "evenload.rounds.bucket": "evenload.scheduling.queue.bucket",
    "evenload.rounds.cluster_api": "evenload.scheduling.cluster_api",
    "evenload.rounds.coordinator": "evenload.scheduling.rounds.runner",
    "evenload.rounds.grpc_agents": "evenload.agent_client.grpc_agents",
    "evenload.rounds.handshakes": "evenload.agent_client.handshakes",
    "evenload.rounds.ledger": "evenload.scheduling.ledger.cluster_ledger",
    "evenload.rounds.pending": "evenload._released.pending",
    "evenload.rounds.planner": "evenload._released.planner",
    "evenload.rounds.reports": "evenload.scheduling.reports",
    "evenload.rounds.scheduler": "evenload.scheduling.scheduler",
    "evenload.rounds.session": "evenload.agent_client.stream",
    "evenload.rounds.setting_flags": "evenload.scheduling.setting_flags",
    "evenload.rounds.settings": "evenload.scheduling.settings",
    "evenload.rounds.stall": "evenload.agent_client.broken_links",
    "evenload_operator.agent_pods": "evenload_operator.watching.agent_pods",
    "evenload_operator.api": "evenload_operator.client.api",
    "evenload_operator.background_writes": "evenload_operator.client.background_writes",
    "evenload_operator.conditions": "evenload_operator.writing.conditions",
    "evenload_operator.credentials": "evenload_operator.client.credentials",
    "evenload_operator.endpoints": "evenload_operator.serving.endpoints",
    "evenload_operator.events": "evenload_operator.writing.events",
    "evenload_operator.intake": "evenload_operator.watching.kopf_intake",
    "evenload_operator.inventory": "evenload_operator.watching.inventory",
    "evenload_operator.kube_cluster": "evenload_operator.writing.cluster_api",
    "evenload_operator.leader_writes": "evenload_operator.leader.leader_writes",
    "evenload_operator.lean_kopf": "evenload_operator.watching.kopf_settings",
    "evenload_operator.lease": "evenload_operator.leader.lease",
    "evenload_operator.list_watch": "evenload_operator.client.list_watch",
    "evenload_operator.metrics": "evenload_operator.serving.metrics",
    "evenload_operator.pod_reference": "evenload_operator.client.pod_reference",
    "evenload_operator.pod_store": "evenload_operator.watching.pod_store",
    "evenload_operator.status": "evenload_operator.writing.status",
    "evenload_operator.usage": "evenload_operator.writing.usage",
    "evenload_operator.volumes": "evenload_operator.writing.volumes",
    "evenload_operator.waiting": "evenload_operator.watching.handoff",
}

# By the module's present name: each old name in it, and the new one, as `module:name` if it is elsewhere.
NAMES = {
    "evenload.agent_client.stream": {"Session": "AgentStream"},
    "evenload.placement.fitting.board": {"Task": "PodToPlace"},
    "evenload.scheduling.delivery.bind_order": {"Job": "QueuedBinding"},
    "evenload.scheduling.ledger.cluster_ledger": {"Ledger": "ClusterLedger"},
    "evenload.scheduling.ledger.node_account": {"Account": "NodeAccount"},
    "evenload.scheduling.rounds.runner": {"Coordinator": "RoundRunner", "Request": "RoundRequest"},
    "evenload_operator.watching.handoff": {"WaitingPods": "PodHandoff"},
}


class _Forwarding(Loader):
    def exec_module(self, module: ModuleType) -> None:
        # The import system returns whatever is under the name once this has run.
        sys.modules[module.__name__] = importlib.import_module(MODULES[module.__name__])


class _WithOldNames(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        for old, new in NAMES[module.__name__].items():
            setattr(module, old, pkgutil.resolve_name(new) if ":" in new else getattr(module, new))


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name in MODULES:
            return ModuleSpec(name, _Forwarding())
        spec = PathFinder.find_spec(name, path) if name in NAMES else None
        if spec is not None and spec.origin is not None:
            spec.loader = _WithOldNames(name, spec.origin)
        return spec


def install() -> None:
    sys.meta_path.insert(0, _Finder())
