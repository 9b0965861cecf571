"""Agents and operators of each release and of this checkout in every mix, as processes on loopback.

They need the release in the repository's history, and no cluster.
"""

import json
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from evenload.simulation.faults.checker import true_level
from tests.cluster.clusters import ROOT
from tests.upgrade.releases import FIRST, RELEASES, unpack

USED = {f"n{number:02}": 1 + number * 7 % 18 / 3 for number in range(18)}  # of 8 cores each; enough for three hops


@pytest.fixture(scope="module", params=RELEASES)
def checkouts(tmp_path_factory, request):
    old = unpack(request.param, tmp_path_factory.mktemp("released"))
    return {"old": old, "new": ROOT, "old has balance": request.param != FIRST}


@contextmanager
def party(checkout, *words):
    command = [sys.executable, Path(__file__).with_name("party.py"), *words]
    environment = os.environ | {"PYTHONPATH": str(checkout / "scheduler")}
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment) as process:
        said = json.loads(process.stdout.readline())
        assert Path(said["code"]).is_relative_to(checkout)
        yield said


@contextmanager
def agents(checkout, ports):
    with party(checkout, "agents", *(f"{name}:{USED[name]}:{port}" for name, port in ports.items())) as said:
        yield said["ports"]


@pytest.fixture(scope="module")
def ports(checkouts):
    """Each node has an agent of either release. They serve all tests, so the new ones go back and forth."""
    any_ports = dict.fromkeys(USED, 0)
    with agents(checkouts["old"], any_ports) as old, agents(checkouts["new"], any_ports) as new:
        yield {"old": old, "new": new}


def check_rounds(checkout, ports, gives_balance):
    with party(checkout, "operator", *(f"{name}:{port}" for name, port in ports.items())) as said:
        outcomes = [(each["decided_by"], each["agents"], each["retries"], each["level"]) for each in said["rounds"]]
    levels = [true_level(work, list(USED.values()), [8] * len(USED)) for work in (0, 6)]
    assert outcomes == [("consensus", len(USED), 0, pytest.approx(level, abs=1e-3)) for level in levels]
    assert said["balance"] == (pytest.approx(sum(USED.values()) / 8 / len(USED), abs=1e-3) if gives_balance else None)


@pytest.mark.parametrize("operator", ["new", "old"])
@pytest.mark.parametrize("old_agents", [0, 1, 9, 17, 18])
def test_they_agree_at_the_first_attempt(checkouts, ports, operator, old_agents):
    chosen = {name: ports["old" if place < old_agents else "new"][name] for place, name in enumerate(USED)}
    check_rounds(
        checkouts[operator],
        chosen,
        gives_balance=checkouts["old has balance"] or (operator == "new" and not old_agents),
    )


def test_an_agent_is_rolled_back_at_its_address_while_its_neighbours_still_repeat_compact_messages(checkouts, ports):
    with agents(checkouts["new"], {"n05": 0}) as replaced:
        check_rounds(checkouts["new"], ports["new"] | replaced, gives_balance=True)
    with agents(checkouts["old"], replaced):
        check_rounds(checkouts["new"], ports["new"] | replaced, gives_balance=checkouts["old has balance"])
