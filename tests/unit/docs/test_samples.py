"""The manual's commands run, and print what it shows."""

import os
import subprocess
import sys
from pathlib import Path

from evenload import names
from evenload.cli.dry_run import make_plan
from evenload.manifests.loader import load
from evenload.scheduling.settings import Settings
from tests.unit.docs.pages import ROOT, blocks, by_name, commands, read


def test_the_readmes_commands_run():
    """tests/kube/test_readme.py runs the rest, which need a cluster."""

    def make(*arguments):
        venv = Path(sys.executable).parents[1]
        installed = [f"--old-file={venv}/.{extra}" for extra in ("run", "test")]  # so that pip is not run again
        command = ["make", f"VENV={venv}", *installed, *arguments]
        environment = os.environ | {"MAKEFLAGS": ""}
        return subprocess.run(command, cwd=ROOT, env=environment, check=True, stdout=subprocess.PIPE, text=True).stdout

    demo, test = (command.split()[1:] for command in commands("README.md") if command.startswith("make "))
    assert "by consensus. 100 pods placed" in make(*demo)
    assert "/pytest -q tests/unit" in make("--dry-run", *test)  # which is this suite


def run(program):
    return subprocess.run(
        [sys.executable, "-c", program], cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True
    ).stdout


def test_the_example_of_the_python_api_prints_what_the_page_shows():
    page = "docs/reference/python-api.md"
    assert [run(program) for program in blocks(page, "python")] == blocks(page, "text") != []


def test_every_name_of_the_python_api_imports():
    offered = by_name(read("docs/reference/python-api.md"), "name")
    run("\n".join("from {} import {}".format(*name.rsplit(".", 1)) for name in offered))


def test_the_worked_round_has_the_numbers_of_a_real_one():
    plan = make_plan(load([str(ROOT / "examples/plan/cluster.yaml")]).snapshot, Settings(fit="mean"), sockets=False)
    page = read("docs/concepts.md")
    assert plan.decided_by == names.CONSENSUS
    assert f" = {plan.level:.0%}." in page
    for node in plan.nodes:
        cycles = " | ".join(f"{amount / 1e9:,.0f}G" for amount in (node.capacity, node.load, node.budget))
        pods = sum(decision.node == node.name for _, decision in plan.bindings)
        assert f"| {node.cores:g} | {node.hz / 1e9:g} GHz | {cycles} | {pods} | {node.utilization:.2%} |" in page
