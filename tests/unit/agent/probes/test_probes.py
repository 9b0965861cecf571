import json
import logging
import shutil
import sys
import time
from pathlib import Path

import pytest

from evenload.agent.probes import ProbeError, choose_probes
from evenload.agent.sampler import Sampler
from evenload.load.meter import Terms
from evenload.load.work import PodEntry

TREES = Path(__file__).parent / "trees"
TERMS = Terms(cores=8, hz_override=None, mean_hz=2e9, horizon=60)
BURSTABLE = "0627eb37-d186-408e-9ad2-c37022e3c40c"
GUEST_AGENT = "5f1c0de5-7b0e-4c55-9a3d-2f6a1b8e4d90"
POD_SECONDS = {
    "a169e372-cc00-4038-9dc7-de5ea8addc52": 0.034043,
    BURSTABLE: 0.0350518,
    "a9236aaa-ed82-4adf-9d01-86f908830ad5": 0.035012,
}


def plant(root, name):
    for path, content in json.loads((TREES / f"{name}.json").read_text()).items():
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        (root / path).write_text(content)


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


def sampler_of(root, probe="auto", clock=time.monotonic):
    return Sampler(root / "cgroup", root / "proc", root / "sys", probe, clock)


@pytest.mark.parametrize(
    ("tree", "source"),
    [
        ("test-cluster-node", "cgroup-v1"),
        ("constructed-kind-v1", "cgroup-v1"),
        ("constructed-systemd-v1", "proc-stat+cgroup-v1"),
    ],
)
def test_each_layout_is_recognised_and_its_pods_found(tmp_path, tree, source):
    plant(tmp_path, tree)
    assert sampler_of(tmp_path).load_source == source
    node, pods = choose_probes(tmp_path / "cgroup", tmp_path / "proc", "cgroup")
    assert node.cpu_seconds() == pytest.approx(1.196488, abs=1e-6)
    assert pods.cpu_seconds() == pytest.approx(POD_SECONDS, abs=1e-6)


@pytest.mark.parametrize(
    ("layout", "source"),
    [("systemd", "proc-stat+cgroup-v2"), ("cgroupfs", "proc-stat+cgroup-v2"), ("nested", "cgroup-v2")],
)
def test_each_layout_of_a_real_kubelet_on_cgroup_v2(tmp_path, layout, source):
    def seconds_in(pattern):
        (counter,) = tmp_path.glob(f"{pattern}/cpu.stat")
        return int(counter.read_text().split()[1]) / 1e6

    plant(tmp_path, f"guest-{layout}-v2")
    assert sampler_of(tmp_path).load_source == source
    node, pods = choose_probes(tmp_path / "cgroup", tmp_path / "proc", "cgroup")
    assert node.cpu_seconds() == seconds_in("cgroup")
    assert pods.cpu_seconds() == {uid: seconds_in(f"**/*pod{uid[:8]}*") for uid in (*POD_SECONDS, GUEST_AGENT)}


def test_the_v2_files_that_a_real_kernel_wrote_agree_with_its_v1_files(tmp_path):
    plant(tmp_path, "test-cluster-node")
    v1, _ = choose_probes(tmp_path / "cgroup", tmp_path / "proc", "cgroup")
    v2, _ = choose_probes(tmp_path / "cgroup/unified", tmp_path / "proc", "cgroup")
    assert (v2.source, v2.nested) == ("cgroup-v2", True)
    assert v2.cpu_seconds() == pytest.approx(v1.cpu_seconds(), rel=0.01)


def test_a_whole_machine_is_read_from_proc_stat(tmp_path):
    plant(tmp_path, "hybrid-machine")
    sampler = sampler_of(tmp_path)
    assert (sampler.load_source, sampler.hz, sampler.hz_source) == ("proc-stat", 2.6e9, "cpuinfo")


def test_our_own_containers_cgroup_is_not_taken_for_the_node(tmp_path):
    plant(tmp_path, "guest-nested-v2")
    shutil.rmtree(tmp_path / "cgroup/kubelet.slice")
    assert sampler_of(tmp_path).load_source == "proc-stat"


def test_without_the_mount_auto_falls_back_and_cgroup_refuses(tmp_path):
    plant(tmp_path, "test-cluster-node")
    shutil.rmtree(tmp_path / "cgroup")
    assert sampler_of(tmp_path).load_source == "proc-stat"
    with pytest.raises(ProbeError, match="is the node's /sys/fs/cgroup mounted"):
        sampler_of(tmp_path, "cgroup")


def test_with_no_counter_at_all_the_error_names_both_places(tmp_path):
    with pytest.raises(ProbeError, match=r"cpuacct\.usage.*cannot read .*proc/stat"):
        sampler_of(tmp_path)


def test_proc_stat_counts_steal_but_neither_iowait_nor_guests_twice(tmp_path):
    (tmp_path / "stat").write_text("cpu  100 200 400 99999 9999 800 1600 3200 50 50\n")
    node, _ = choose_probes(tmp_path, tmp_path, "proc")
    assert node.cpu_seconds() == 63.0


@pytest.mark.parametrize("text", ["", "cpu 1 2 3\n", "intr 1 2 3 4 5 6 7 8\n", "cpu 1 2 3 4 5 6 7 -8\n", "\x1b[2J\xff"])
def test_a_garbled_counter_is_refused(tmp_path, text):
    (tmp_path / "stat").write_text(text)
    with pytest.raises(ProbeError, match="stat should start with 'cpu' and 8 whole") as refusal:
        choose_probes(tmp_path, tmp_path, "proc")
    assert "\x1b" not in str(refusal.value)


def test_a_counter_that_vanishes_gives_no_reading_until_it_is_back(tmp_path, caplog):
    plant(tmp_path, "test-cluster-node")
    counter, clock = tmp_path / "cgroup/cpuacct/cpuacct.usage", Clock()
    counter.write_text("0\n")
    sampler = sampler_of(tmp_path, clock=clock)
    assert sampler.read(TERMS) is None

    counter.unlink()
    with caplog.at_level(logging.WARNING):
        for clock.now in range(1, 10):
            sampler.sample()
    assert (sampler.read(TERMS), sampler.used_cores) == (None, None)
    assert len(caplog.records) == 1

    counter.write_text("20000000000\n")
    clock.now = 10
    sampler.sample()
    assert sampler.read(TERMS).used_cores == 2.0


def test_a_pods_use_is_reported_from_its_cgroup(tmp_path):
    plant(tmp_path, "guest-nested-v2")
    clock = Clock()
    sampler = sampler_of(tmp_path, clock=clock)
    sampler.track([PodEntry(BURSTABLE, None, 0.1, 0.0)], [], replace=True)
    (counter,) = tmp_path.rglob("*burstable-pod*.slice/cpu.stat")
    counter.write_text("usage_usec 3000000\n")
    clock.now = 4
    sampler.sample()
    sampler.read(TERMS)
    sampler.track([], [BURSTABLE], replace=False)
    (usage,) = sampler.take_usage()
    assert (usage.uid, usage.cpu_seconds, usage.cycles, usage.wall_seconds) == (BURSTABLE, 3.0, 6e9, 4.0)


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's own counters")
@pytest.mark.parametrize("probe", ["proc", "cgroup"])
def test_the_real_kernel_shows_the_cpu_time_that_we_burn(probe):
    began = time.monotonic()
    try:
        sampler = Sampler(Path("/sys/fs/cgroup"), Path("/proc"), Path("/sys"), probe)
    except ProbeError as error:
        pytest.skip(str(error))
    until = time.process_time() + 0.3
    while time.process_time() < until:
        pass
    sampler.sample()
    at_most = sum(line.startswith("cpu") for line in Path("/proc/stat").read_text().splitlines()) - 1
    assert 0.2 / (time.monotonic() - began) <= sampler.used_cores <= 1.25 * at_most
