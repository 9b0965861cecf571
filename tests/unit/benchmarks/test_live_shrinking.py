"""The live benchmark of shrinking gives both schedulers the same tasks, and blames the right pods."""

import copy
import os
import subprocess
import sys

import pytest

from benchmarks.live.shrinking.cases import CASES, PROCESS, TASK, Kind, service
from benchmarks.live.shrinking.report import draw, summarize, undue_harms
from benchmarks.live.shrinking.turn import score

KIND = Kind("align", 100, 40, 1024, 200, 10)
KILLED = {"terminated": {"exitCode": 137, "reason": "OOMKilled"}}


@pytest.mark.parametrize("name", CASES)
def test_both_schedulers_get_the_same_bare_pods_and_no_hint(name):
    ours, theirs = (CASES[name].pods(scheduler, "image", 0, "/scratch") for scheduler in ("evenload", "other"))
    assert [pod | {"spec": pod["spec"] | {"schedulerName": "other"}} for pod in ours] == theirs
    assert len(ours) >= 60
    assert len({pod["metadata"]["labels"][PROCESS] for pod in ours}) == 3
    assert {key for pod in ours for key in pod["metadata"]} == {"name", "labels"}


def test_no_case_teaches_another():
    kinds = [kind.name for case in CASES.values() for kind in case.kinds]
    assert len(set(kinds)) == len(kinds)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(("surge_mib", "least", "most"), [(0, 0, 30), (64, 64, 94)])
def test_a_task_burns_its_cpu_and_touches_its_memory(surge_mib, least, most):
    script = f"{TASK[-1]}\nprint(time.process_time(), open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    environment = {**os.environ, "TASK": f"0.5 0.2 1 {surge_mib} 0 0"}
    cpu_seconds, kib = map(float, subprocess.check_output([sys.executable, "-Sc", script], env=environment).split())
    assert cpu_seconds >= 0.1
    assert least < kib / 1024 < most


def at(second):
    return f"2030-01-01T00:00:{second:02}Z"


def ran(written, created, ended, **requests):
    pod = copy.deepcopy(written)
    pod["metadata"]["creationTimestamp"], pod["spec"]["nodeName"] = at(created), "node1"
    pod["spec"]["containers"][0]["resources"]["requests"] |= requests
    pod["status"] = {
        "phase": "Succeeded",
        "startTime": at(created + 1),
        "conditions": [{"type": "PodScheduled", "lastTransitionTime": at(created + 1)}],
        "containerStatuses": [{"state": {"terminated": {"exitCode": 0, "finishedAt": at(ended)}}}],
    }
    return pod


def test_the_times_and_the_shrunk_pods_are_counted():
    written = [KIND.pod(name, "evenload", "image") for name in "abc"]
    pods = [ran(written[0], 2, 12, memory="1Gi"), ran(written[1], 3, 23, cpu="40m"), ran(written[2], 3, 33)]
    found = score(written, pods, [{"reason": "Shrunk", "involvedObject": {"name": "c"}}])  # it has grown back
    assert (found["wholeRunSeconds"], found["meanCompletionSeconds"]) == (31, 20.0)
    assert ([task["shrunk"] for task in found["tasks"]], found["harmed"]) == ([False, True, True], {})


def test_each_harm_is_put_down_to_its_pod_and_only_a_surge_excuses_a_tasks():
    written = [KIND.pod(name, "evenload", "image") for name in ("a-surging", "b")]
    pods = [ran(pod, 0, 9) for pod in (*written, service("node1", "image"))]
    pods[0]["status"] |= {"phase": "Failed", "containerStatuses": [{"state": KILLED}]}
    pods[1]["status"] = {"phase": "Failed", "reason": "Evicted", "startTime": at(4)}
    pods[2]["status"]["containerStatuses"] = [{"state": {"running": {}}, "lastState": KILLED}]
    turn = {"scheduler": "evenload", **score(written, pods, [])}
    assert turn["harmed"] == {"a-surging": "OOMKilled", "b": "Evicted", "service-node1": "OOMKilled"}
    assert turn["podsFailed"] == 2
    assert undue_harms({"surge": [turn]}) == ["in surge, evenload harmed 1 of: service"]
    assert len(undue_harms({"memory-bound": [turn]})) == 3
    assert (
        draw({"surge": [turn, turn | {"scheduler": "kube-scheduler"}]}).axes[0].texts[0].get_text().endswith("2 failed")
    )


def test_each_run_is_compared_with_its_own_turn_of_kube_scheduler():
    turns = [
        {"scheduler": scheduler, "wholeRunSeconds": seconds, "meanCompletionSeconds": 50, "podsFailed": failed}
        for theirs, ours, ours_failed in [(100, 90, 0), (200, 100, 3), (400, 240, 1)]
        for scheduler, seconds, failed in [("kube-scheduler", theirs, 0), ("evenload", ours, ours_failed)]
    ]
    assert summarize(turns).endswith("whole run 0.60 (0.50 to 0.90), mean completion 1.00; 1 (0 to 3) failed")
