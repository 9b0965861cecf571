"""`evenload explain`: each pod alone against the cluster as it stands: where it may run, and where it would go."""

import argparse
import json
import sys
from dataclasses import replace
from typing import TYPE_CHECKING

from evenload.cli import options
from evenload.cli.explanation import explain
from evenload.cli.named_pods import find_pods, fold_replicas
from evenload.cli.scheduled_by import ScheduledBy
from evenload.cli.sources.files import print_warnings, read_files
from evenload.cli.views.explain import explanation_as_json, explanation_as_text
from evenload.cli.views.terminal import Terminal
from evenload.manifests.loader import Loaded
from evenload.scheduling.setting_flags import add_setting_flags
from evenload.scheduling.settings import Settings

if TYPE_CHECKING:
    from evenload.cli.sources.live_load import SpareNodes

_SETTINGS = ("horizon", "fit", "comfort", "tolerance", "goal", "target_utilization")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    named = "NAME, NAMESPACE/NAME, or a workload such as job/NAME (default: every unbound pod)"
    parser.add_argument("pods", nargs="*", metavar="POD", help=named)
    options.add_files(parser, required=False)
    add_setting_flags(parser, Settings(), _SETTINGS)
    options.add_output(parser)
    options.add_cluster(parser, "the pods' namespace (default: the context's for a named pod in a cluster, else all)")


def run(args: argparse.Namespace) -> int:
    loaded, home, live_spare, schedulers = (
        (read_files(args.files), None, None, {}) if args.files else _read_cluster(args)
    )
    print_warnings(loaded.warnings, loaded.skipped)
    snapshot, namespace = loaded.snapshot, options.chosen_namespace(args)
    if args.pods:
        namespace = None if args.all_namespaces else namespace or home
        groups = [
            group for name in args.pods for group in fold_replicas(find_pods(name, namespace, snapshot.pods.values()))
        ]
    else:
        pods = [pod for pod in snapshot.unbound() if namespace in (None, pod.namespace)]
        groups = fold_replicas(pods) if args.output == "text" else [[pod] for pod in pods]
    settings, spare = Settings(**{name: getattr(args, name) for name in _SETTINGS}), list[str]()
    if live_spare and settings.target_utilization is None:
        settings, spare = replace(settings, target_utilization=live_spare.target), live_spare.names
    firsts = explain(snapshot, [group[0] for group in groups], settings, spare)
    waiting = {pod.uid: schedulers.get(pod.scheduler_name) for pod in snapshot.unbound()}
    explanations = (
        replace(explanation, replicas=tuple(pod.name for pod in group[1:]), scheduled_by=waiting.get(group[0].uid))
        for group, explanation in zip(groups, firsts, strict=True)
    )
    if args.output == "json":
        # Pods times nodes can be far more than memory holds, so each pod is written as it is judged.
        print(f'{{"warnings": {json.dumps(loaded.warnings)}, "pods": [', end="")
        for index, explanation in enumerate(explanations):
            print("," if index else "", json.dumps(explanation_as_json(explanation)), sep="\n", end="")
        print("\n]}")
        return 0
    if not groups:
        print("No pod is waiting for a node. Name a pod to see how it was placed.")
    terminal = Terminal.of(sys.stdout)
    for index, explanation in enumerate(explanations):
        print(*[""][:index], *explanation_as_text(terminal, explanation, wide=args.output == "wide"), sep="\n")
    return 0


def _read_cluster(args: argparse.Namespace) -> "tuple[Loaded, str, SpareNodes | None, dict[str, ScheduledBy]]":
    # The Kubernetes client takes half a second to import, and files do not need it.
    from evenload.cli.sources.kube import Kube
    from evenload.cli.sources.live_load import read_load
    from evenload.cli.sources.live_snapshot import read_cluster
    from evenload.cli.sources.schedulers import who_schedules

    kube = Kube(args.kubeconfig, args.context, args.request_timeout)
    loaded = read_cluster(kube)
    return loaded, kube.namespace, read_load(kube, loaded.snapshot), who_schedules(kube, loaded.snapshot)
