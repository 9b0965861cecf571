"""A lone pod on the three-node test cluster, from its creation to its binding. Needs root.

Run as a program, it times the pods from inside the cluster's network and prints the figures.
"""

import itertools
import json
import statistics
import sys
import time

from kubernetes import client, config, watch

from benchmarks.speed.backlog import Figures
from benchmarks.speed.contenders import EVENLOAD, SHIPPED
from evenload import names
from tests.cluster import objects
from tests.cluster.clusters import NamespaceCluster

_PODS = 10
# The second is more than ε of the cluster, so that no earlier round's budgets cover it.
_REQUESTS = {"medianMs": "1m", "largeMedianMs": "500m"}
_SCHEDULER_NAMES = {EVENLOAD: names.SCHEDULER_NAME, SHIPPED: "default-scheduler"}


def run_lone(repeats: int) -> dict[str, list[Figures]]:
    with NamespaceCluster() as cluster:
        cluster.load_evenload()
        cluster.install()
        time.sleep(10)
        runs = [json.loads(cluster.run(sys.executable, "-m", __name__)) for _ in range(repeats)]
    return {name: [run[name] for run in runs] for name in _SCHEDULER_NAMES}


def _wait_ms(api: client.CoreV1Api, scheduler: str, cpu: str) -> float:
    name = f"lone-{time.monotonic_ns()}"
    selector = f"metadata.name={name},spec.nodeName!="
    stream = api.list_namespaced_pod("default", field_selector=selector, watch=True, _preload_content=False)
    began = time.perf_counter()
    api.create_namespaced_pod("default", objects.pod(name, cpu, schedulerName=scheduler), _preload_content=False)
    line = next(watch.watch.iter_resp_lines(stream))
    waited = time.perf_counter() - began
    stream.close()
    decided_by = json.loads(line)["object"]["metadata"].get("annotations", {}).get(names.DECIDED_BY)
    if decided_by == names.FALLBACK:
        raise RuntimeError(f"the fallback placed {name}")
    time.sleep(1.5)  # for the kubelet to start it
    api.delete_namespaced_pod(name, "default", grace_period_seconds=0, _preload_content=False)
    time.sleep(1.5)
    return 1000 * waited


if __name__ == "__main__":
    config.load_kube_config(str(NamespaceCluster.STATE / "kubeconfig"))
    core = client.CoreV1Api()
    waits: dict[str, dict[str, list[float]]] = {name: {key: [] for key in _REQUESTS} for name in _SCHEDULER_NAMES}
    for _, (key, cpu), (name, scheduler) in itertools.product(
        range(_PODS), _REQUESTS.items(), _SCHEDULER_NAMES.items()
    ):
        waits[name][key].append(_wait_ms(core, scheduler, cpu))
    print(json.dumps({name: {key: statistics.median(ms[key]) for key in ms} for name, ms in waits.items()}))
