"""A lone pod on the three-node test cluster, from its creation to its binding. Needs root.

Run as a program, it times the pods from inside the cluster's network and prints the figures.
"""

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
_SCHEDULER_NAMES = {EVENLOAD: names.SCHEDULER_NAME, SHIPPED: "default-scheduler"}


def run_lone(repeats: int) -> dict[str, list[Figures]]:
    with NamespaceCluster() as cluster:
        cluster.load_evenload()
        cluster.install()
        time.sleep(10)
        runs = [json.loads(cluster.run(sys.executable, "-m", __name__)) for _ in range(repeats)]
    return {name: [run[name] for run in runs] for name in _SCHEDULER_NAMES}


def _wait_ms(api: client.CoreV1Api, scheduler: str) -> float:
    name = f"lone-{time.monotonic_ns()}"
    selector = f"metadata.name={name},spec.nodeName!="
    stream = api.list_namespaced_pod("default", field_selector=selector, watch=True, _preload_content=False)
    began = time.perf_counter()
    api.create_namespaced_pod("default", objects.pod(name, "10m", schedulerName=scheduler), _preload_content=False)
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
    waits = [{name: _wait_ms(core, scheduler) for name, scheduler in _SCHEDULER_NAMES.items()} for _ in range(_PODS)]
    print(json.dumps({name: {"medianMs": statistics.median(w[name] for w in waits)} for name in _SCHEDULER_NAMES}))
