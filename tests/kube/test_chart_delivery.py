"""kind's configuration, hack/kind and the workflows. Docker is never reached: a stand-in takes its place on PATH."""

import re
import shutil
import subprocess

import pytest
import yaml

from tests.cluster.processes import program
from tests.kube.charts import ROOT, run

# It answers questions, so that kind reads and checks the whole configuration, and fails at the first deed.
DOCKER = """
case $1 in
  info) case $* in *NCPU*) echo 8 ;; *json*) echo {} ;; esac ;;
  ps | inspect) ;;
  *) echo "docker was asked to $1" >&2; exit 1 ;;
esac
"""


@pytest.fixture
def bench(tmp_path):
    """A copy of the script and its configuration, beside the only folder on its PATH."""
    for folder in "hack", "bin":
        (tmp_path / folder).mkdir()
    for name in "hack/kind", "kind-config.yaml":
        shutil.copy(ROOT / name, tmp_path / name)
    for name in "bash", "awk", "dirname", "grep", "mkdir":
        (tmp_path / "bin" / name).symlink_to(shutil.which(name))
    (tmp_path / "bin/kind").symlink_to(program("kind"))
    return tmp_path


def stand_in(bench, script):
    (bench / "bin/docker").write_text(f"#!/bin/sh\n{script}")
    (bench / "bin/docker").chmod(0o755)


def hack_kind(bench, *arguments):
    environment = {"PATH": str(bench / "bin"), "HOME": str(bench)}
    return subprocess.run([bench / "hack/kind", *arguments], env=environment, capture_output=True, text=True)


def test_missing_programs_are_named(bench):
    done = hack_kind(bench, "up")
    assert (done.returncode, done.stderr) == (1, "hack/kind: install these first: docker helm kubectl\n")


def test_a_docker_that_is_not_running_is_named(bench):
    stand_in(bench, "exit 1")
    assert "Docker does not answer" in hack_kind(bench, "create").stderr


@pytest.mark.parametrize("cpus", [2, 4, 64])
def test_the_nodes_have_the_same_unequal_sizes_on_any_host(bench, cpus):
    sizes = []
    for node in yaml.safe_load(hack_kind(bench, "config", str(cpus)).stdout)["nodes"]:
        arguments = yaml.safe_load(node["kubeadmConfigPatches"][0])["nodeRegistration"]["kubeletExtraArgs"]
        sizes.append(cpus * 1000 - int(re.fullmatch(r"cpu=(\d+)m", arguments["system-reserved"])[1]))
    assert sizes == [2000, 600, 1000, 1400]


def test_one_cpu_is_too_few(bench):
    assert "at least 2 CPUs" in hack_kind(bench, "config", "1").stderr


def test_kind_accepts_the_configuration(bench):
    stand_in(bench, DOCKER)
    assert "docker was asked to network" in hack_kind(bench, "create").stderr


@pytest.mark.parametrize(
    ("right", "wrong", "complaint"),
    [("kubeadmConfigPatches", "kubeadmPatches", "kubeadmPatches"), ("control-plane", "worker", "control-plane")],
)
def test_kind_would_refuse_a_wrong_one(bench, right, wrong, complaint):
    stand_in(bench, DOCKER)
    config = bench / "kind-config.yaml"
    config.write_text(config.read_text().replace(right, wrong))
    refusal = hack_kind(bench, "create").stderr
    assert complaint in refusal
    assert "docker was asked" not in refusal


def test_actionlint_accepts_the_workflows():
    workflows = sorted((ROOT / ".github/workflows").glob("*.yaml"))
    assert workflows
    run("actionlint", *workflows)
