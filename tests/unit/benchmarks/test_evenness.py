"""The arithmetic of the live benchmark, and the trace that others read."""

import numpy as np
import pytest

from benchmarks.alibaba import NODE_FILE, POD_FILE, TraceError, load_trace
from benchmarks.evenness import excess_points
from benchmarks.live.cases import CASES
from benchmarks.live.drift import fewest_ready
from benchmarks.live.turn import score

CORES = np.array([40.0, 60.0, 80.0])


def test_the_measure_is_the_hottest_node_above_the_mean():
    used = np.array([[10.0, 20.0, 60.0], [20.0, 30.0, 40.0]])
    assert excess_points(used, np.zeros_like(used), CORES) == pytest.approx((25 + 0) / 2)


def test_load_that_cannot_move_is_nobodys_fault():
    used = np.array([[0.0, 0.0, 60.0]])
    assert excess_points(used, used, CORES) == 0


def test_two_replicas_that_are_down_at_once_show_and_two_in_turn_do_not():
    def pod(uid, app="web", **metadata):
        status = {"conditions": [{"type": "Ready", "status": "True"}]}
        return {"metadata": {"uid": uid, "labels": {"app": app}, **metadata}, "status": status}

    before = [pod(uid) for uid in "abcd"] + [pod(uid, "other") for uid in "wxyz"]
    first, second = ({"type": "MODIFIED", "object": pod(uid, deletionTimestamp="soon")} for uid in "ab")
    replacement = {"type": "ADDED", "object": pod("e")}
    assert fewest_ready(before, [first, replacement, second]) == 3
    assert fewest_ready(before, [first, second, replacement]) == 2


def test_a_live_turn_is_scored_from_counters_up_to_the_last_pods_end():
    samples = np.outer(np.arange(0, 80, 0.2), [1, 1.1, 0.1, 0.2, 0.6])
    pod = {
        "metadata": {"creationTimestamp": "1970-01-01T00:00:01Z"},
        "spec": {"nodeName": "node3"},
        "status": {"containerStatuses": [{"state": {"terminated": {"finishedAt": "1970-01-01T00:01:03Z"}}}]},
    }
    turn = score(CASES["hidden-load"], samples, [pod])
    assert (turn["excessPoints"], turn["meanCompletionSeconds"], turn["coresUsedOutsideNodes"]) == (25, 62, 0.2)
    assert turn["utilization"]["node3"] == [0.75] * 12


def test_the_trace_is_read_and_its_faults_are_named(tmp_path):
    with pytest.raises(TraceError, match=f"{NODE_FILE}: No such file"):
        load_trace(tmp_path)
    (tmp_path / NODE_FILE).write_text("sn,cpu_milli,memory_mib\na,8000,1024\n")
    header = "name,cpu_milli,memory_mib,creation_time,deletion_time,scheduled_time\n"
    (tmp_path / POD_FILE).write_text(header + "p,2000,10,5,40,10\nq,1000,10,5,40,\n")
    assert [pod.cycles for pod in load_trace(tmp_path).pods] == [2 * 30 * 2.5e9, 35 * 2.5e9]
    (tmp_path / POD_FILE).write_text(header + "p,lots,10,5,40,10\n")
    with pytest.raises(TraceError, match=r"line 2: .*'lots'"):
        load_trace(tmp_path)


def test_without_the_trace_a_workload_is_generated_and_says_so(capsys):
    trace = load_trace(None)
    assert [item["kind"] for item in trace.manifests(1, 2)] == ["Node", "Pod", "Pod"]
    assert "generated" in trace.origin
    assert "generated" in capsys.readouterr().err
