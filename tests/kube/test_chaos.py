"""Short chaos runs: evenload keeps its promises, and a mutant that does not is caught."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

from tests.chaos.refusals import measure_refusals
from tests.cluster.processes import wait_for

ROOT = Path(__file__).parents[2]
QUEUED = "nodes_cordoned_before_queued_bindings"
SHORT_RUN = [
    "leader_stopped",
    "leader_paused_past_its_lease",
    "agent_restarted_in_mid_round",
    "agent_cut_from_one_peer",
    "packets_lost",
    "watches_get_410",
    "requests_get_429",
    "watches_hang",
    "binding_replies_lost",
    "pod_recreated_in_mid_round",
    "room_taken_in_mid_round",
    "node_cordoned_in_mid_round",
    QUEUED,
    "pod_relabelled_in_mid_round",
    "waiting_pods_edited_in_mid_round",
    "pod_narrowed_and_ungated",
    "nominee_bound_elsewhere",
    "nominee_deleted",
]


def chaos(output, *flags):
    command = [sys.executable, "-m", "tests.chaos", f"--output={output}", *flags]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)


def report(run, path):
    assert path.exists(), run.stdout + run.stderr
    return json.loads(path.read_text())


def test_a_short_run_keeps_the_promises(tmp_path):
    run = chaos(tmp_path, "--pods=300", "--acts=1", "--agents=4", "--lease=5", "--only", *SHORT_RUN)
    assert run.returncode == 0, run.stdout + run.stderr
    figures = report(run, tmp_path / "chaos.json")["figures"]
    assert figures["faults that took effect"] == len(SHORT_RUN)
    assert figures["of them by the fallback"] < figures["pods bound by evenload"] / 2
    assert figures["pods bound by kube-scheduler"] > 0
    assert figures["levels checked"] > 0


def test_an_operator_that_skips_the_last_check_is_caught_and_caught_again_from_the_record(tmp_path):
    # Under so long a Lease no held binding times out, however slow the machine is.
    run = chaos(tmp_path, "--mutant", "--pods=1", "--rate=8", "--acts=1", "--agents=3", "--lease=120", "--only", QUEUED)
    found = report(run, tmp_path / "chaos.json")
    assert (run.returncode, found["missed"]) == (1, ["breaches"]), run.stdout
    assert any(kind == "hard rule" and "breaks: cordon" in detail for kind, detail in found["breaches"]), run.stdout

    (folder,) = tmp_path.glob("chaos-seed*")
    again = chaos(tmp_path, "judge", folder)
    assert (again.returncode, report(again, tmp_path / "chaos-judge.json")) == (1, found)


def descendants(pid):
    children = subprocess.run(["pgrep", "-P", str(pid)], capture_output=True, text=True).stdout.split()
    return [each for child in children for each in (child, *descendants(child))]


def stopped(tmp_path, *arguments):
    """Checks that nothing is left after a SIGTERM. Returns the exit status and the processes that there were."""
    (scratch := tmp_path / "scratch").mkdir()
    with subprocess.Popen([sys.executable, *arguments], cwd=ROOT, env={**os.environ, "TMPDIR": str(scratch)}) as run:
        try:
            wait_for(lambda: any(log.stat().st_size for log in scratch.rglob("kube-apiserver*.log")), "the API server")
            started = descendants(run.pid)
            run.terminate()
            run.wait(60)
        finally:
            run.kill()
    assert [pid for pid in started if Path("/proc", pid).exists()] == []
    assert list(scratch.glob("*/")) == []
    return run.returncode, started


def test_any_program_with_a_control_plane_stops_it_when_told_to_stop(tmp_path):
    status, started = stopped(tmp_path, "-m", "tests.races")
    assert status != 0
    assert len(started) >= 2  # etcd and the API server


def test_a_run_that_is_told_to_stop_leaves_only_its_logs(tmp_path):
    status, started = stopped(tmp_path, "-m", "tests.chaos", f"--output={tmp_path}")
    assert status == 128 + signal.SIGTERM
    assert len(started) >= 3  # unshare, the run and etcd
    assert list((tmp_path / "scratch").iterdir()) == []
    (folder,) = tmp_path.glob("chaos-seed*")
    assert list(folder.glob("etcd*.log"))


def test_strangers_are_refused_and_the_operator_is_not():
    assert [row.value for row in measure_refusals().rows] == [
        "refused in the handshake",
        "refused in the handshake",
        "refused by the agent",
        "obeyed",
    ]
