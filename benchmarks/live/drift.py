"""Load outside any pod appears on one of three real nodes after placing. Writes results/drift.{json,png}.

Three Deployments of four pods each use 50m a pod, and each has a budget that lets one pod be away. Then 350m appears on
the largest node. evenload evicts after 20 s. The score is the mean over the last 30 s of three minutes.
"""

import argparse
import json
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks import plotting
from benchmarks.evenness import Array, best_level
from benchmarks.live.cases import BURNER, NODE_MILLICORES
from benchmarks.live.runs import excess
from benchmarks.live.turn import (
    EVENLOAD,
    INTERVAL_SECONDS,
    KUBE_SCHEDULER,
    SCHEDULER_NAMES,
    hidden_load,
    recording,
    use_between,
)
from evenload import names
from evenload.flags import within
from tests.cluster.clusters import IMAGE, NamespaceCluster

DEPLOYMENTS, REPLICAS, POD_MILLICORES = 3, 4, 50
HIDDEN_NODE, HIDDEN_MILLICORES = "node3", 350
AFTER_SECONDS, BEFORE_SECONDS, WATCHED_SECONDS, SCORED_SECONDS = 20, 30, 180, 30

Turn = dict[str, Any]


def _manifests(name: str, scheduler_name: str) -> list[dict[str, Any]]:
    container = {
        "name": "burn",
        "image": IMAGE,
        "command": [*BURNER, str(POD_MILLICORES / 1000), "3600"],
        "resources": {"requests": {"cpu": f"{POD_MILLICORES}m"}},
    }
    pod = {"schedulerName": scheduler_name, "terminationGracePeriodSeconds": 1, "containers": [container]}
    selector, template = {"matchLabels": {"app": name}}, {"metadata": {"labels": {"app": name}}, "spec": pod}
    specs = {
        ("apps/v1", "Deployment"): {"replicas": REPLICAS, "selector": selector, "template": template},
        ("policy/v1", "PodDisruptionBudget"): {"maxUnavailable": 1, "selector": selector},
    }
    return [
        {"apiVersion": version, "kind": kind, "metadata": {"name": name}, "spec": spec}
        for (version, kind), spec in specs.items()
    ]


def _is_ready(pod: dict[str, Any]) -> bool:
    conditions = {each["type"]: each["status"] for each in pod["status"].get("conditions", [])}
    return conditions.get("Ready") == "True" and "deletionTimestamp" not in pod["metadata"]


def fewest_ready(before: list[dict[str, Any]], changes: list[dict[str, Any]]) -> int:
    """Of any Deployment, after any of the watch's events."""
    pods, fewest = {pod["metadata"]["uid"]: pod for pod in before}, REPLICAS
    for change in changes:
        pod = pods[change["object"]["metadata"]["uid"]] = change["object"]
        if change["type"] == "DELETED":
            del pods[pod["metadata"]["uid"]]
        fellows = (each for each in pods.values() if each["metadata"]["labels"] == pod["metadata"]["labels"])
        fewest = min(fewest, sum(map(_is_ready, fellows)))
    return fewest


def run_turn(cluster: NamespaceCluster, scheduler: str) -> Turn:
    scheduler_name = SCHEDULER_NAMES[scheduler]
    cluster.create(*(each for number in range(DEPLOYMENTS) for each in _manifests(f"web-{number}", scheduler_name)))
    cluster.kubectl(
        "wait", "deployments", "--all", f"--for=jsonpath={{.status.readyReplicas}}={REPLICAS}", "--timeout=2m"
    )
    path = "/api/v1/namespaces/default/pods"
    with recording(cluster) as samples:
        time.sleep(BEFORE_SECONDS)
        before = json.loads(cluster.kubectl("get", "--raw", path))
        with hidden_load(cluster, HIDDEN_NODE, HIDDEN_MILLICORES):
            appeared, version = time.time(), before["metadata"]["resourceVersion"]
            query = f"watch=1&resourceVersion={version}&timeoutSeconds={WATCHED_SECONDS}"
            changes = [json.loads(line) for line in cluster.kubectl("get", "--raw", f"{path}?{query}").splitlines()]
            time.sleep(1)  # so that the last interval has a sample after it
    after = cluster.items("pods")
    cluster.kubectl("delete", "deployments,poddisruptionbudgets", "--all", "--cascade=foreground")
    deciders = {pod["metadata"].get("annotations", {}).get(names.DECIDED_BY) for pod in before["items"] + after}
    if scheduler == EVENLOAD and deciders != {names.CONSENSUS}:
        raise RuntimeError(f"pods were placed by {deciders}, and not by consensus alone")
    return {
        "scheduler": scheduler,
        "evictions": sum(change["type"] == "ADDED" for change in changes),
        "fewestReady": fewest_ready(before["items"], changes),
        **_score(np.array(samples), appeared),
    }


def _score(samples: Array, appeared: float) -> Turn:
    edges = np.arange(-BEFORE_SECONDS, WATCHED_SECONDS + 1, INTERVAL_SECONDS)
    used, middles = use_between(samples, appeared + edges), edges[1:] - INTERVAL_SECONDS / 2
    cores = np.array(list(NODE_MILLICORES.values())) / 1000
    hidden = np.outer(middles > 0, [HIDDEN_MILLICORES / 1000 * (node == HIDDEN_NODE) for node in NODE_MILLICORES])
    best = best_level(used, np.minimum(hidden, used), cores)
    points = 100 * ((used / cores).max(axis=1) - best)
    return {
        "excessPoints": round(float(points[middles > WATCHED_SECONDS - SCORED_SECONDS].mean()), 1),
        "seconds": middles.tolist(),
        "utilization": dict(zip(NODE_MILLICORES, (used / cores).T.round(4).tolist(), strict=True)),
        "bestLevel": best.round(4).tolist(),
    }


def draw(turns: list[Turn]) -> Figure:
    figure = plotting.new_figure(12, 4.4)
    figure.suptitle(f"{HIDDEN_MILLICORES}m of load outside any pod appears on {HIDDEN_NODE} at 0 s", weight="bold")
    panels = figure.subplots(1, len(turns), sharey=True)
    for axes, turn in zip(panels, turns, strict=True):
        for (node, series), colour in zip(turn["utilization"].items(), plotting.OTHERS, strict=False):
            axes.plot(turn["seconds"], 100 * np.array(series), color=colour, label=f"{node}, {NODE_MILLICORES[node]}m")
        axes.plot(turn["seconds"], 100 * np.array(turn["bestLevel"]), "k--", linewidth=1, label="best possible")
        title = f"{turn['scheduler']}: {turn['evictions']} evictions, ends {turn['excessPoints']} points above"
        axes.set(title=title, xlabel="seconds", ylim=(0, 100))
        axes.yaxis.set_major_formatter("{x:.0f}%")
    panels[0].set_ylabel("CPU in use, read from the kernel")
    panels[-1].legend(loc="lower right", ncols=2)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.live.drift", description=__doc__)
    parser.add_argument("--output", type=Path, default=plotting.RESULTS, metavar="DIR")
    parser.add_argument("--repeats", type=within(int, 1), default=1, help="each takes 8 minutes; the first is drawn")
    args = parser.parse_args()
    print("Starting the cluster and building the image. Keep the machine quiet.")
    turns = []
    try:
        with NamespaceCluster(list(NODE_MILLICORES.values())) as cluster:
            cluster.load_evenload()
            for _ in range(args.repeats):
                turns.append(run_turn(cluster, KUBE_SCHEDULER))
                cluster.install(f"--set=rebalance.mode=evict,rebalance.after={AFTER_SECONDS}s")
                turns.append(run_turn(cluster, EVENLOAD))
                cluster.uninstall()
    except RuntimeError as error:
        sys.exit(f"error: {error}")
    for turn in turns:
        print(
            f"{turn['scheduler']:15} {turn['excessPoints']:5.1f} points above the best level in the last "
            f"{SCORED_SECONDS} s; {turn['evictions']} evictions; at least {turn['fewestReady']} of {REPLICAS} Ready"
        )
    print(excess(turns))
    plotting.save_json({"nodeMillicores": NODE_MILLICORES, "turns": turns}, args.output / "drift.json")
    plotting.save_figure(draw(turns[:2]), args.output / "drift.png")
    if any(turn["fewestReady"] < REPLICAS - 1 for turn in turns):
        sys.exit("error: a disruption budget was broken")


if __name__ == "__main__":
    main()
