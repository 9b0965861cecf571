"""Every module and public name of a release still imports, and still takes the arguments that it took."""

import pkgutil
import subprocess
import sys
from pathlib import Path

import pytest

from evenload import _moved
from tests.unit.released.surface import arguments

RELEASED = [line.split() for line in Path(__file__).with_name("f6bfeba.txt").read_text().splitlines()]


def broken_calls(before, now):
    positional = [each.rstrip("=") for each in before if not each.startswith("*")]
    if [each.rstrip("=") for each in now[: len(positional)]] != positional:
        yield "the positional arguments differ"
    had, has = ({each.strip("*="): each.endswith("=") for each in each_list} for each_list in (before, now))
    yield from (f"{name} is gone" for name in had if name not in has)
    yield from (f"{name} must now be given" for name, optional in has.items() if not optional and had.get(name, True))


def test_every_released_name_takes_its_released_arguments():
    problems = []
    for name, *before in RELEASED:
        value = pkgutil.resolve_name(name)
        if before or getattr(value, "__module__", "").startswith("evenload"):
            problems += [f"{name}: {problem}" for problem in broken_calls(before, arguments(value))]
    assert problems == []
    assert len(RELEASED) > 1000


@pytest.mark.parametrize(
    ("now", "broken"),
    [
        ("a b= *c", False),
        ("a= b= d= *c *e=", False),
        ("b= a *c", True),
        ("a b *c", True),
        ("a b=", True),
        ("a b= *c *d", True),
    ],
)
def test_the_comparison_of_arguments_can_fail(now, broken):
    assert any(broken_calls(["a", "b=", "*c"], now.split())) == broken


def test_an_old_name_gives_the_same_module_as_the_new_one():
    for old, new in _moved.MODULES.items():
        assert pkgutil.resolve_name(f"{old}:") is pkgutil.resolve_name(f"{new}:")
        assert sys.modules[old].__name__ == sys.modules[old].__spec__.name == new


@pytest.mark.parametrize(
    "program",
    [
        "from evenload_operator.waiting import WaitingPods",
        "from evenload.placement.fitting.board import Task",
        "import evenload.rounds.ledger; evenload.rounds.ledger.Ledger",
        "from evenload.rounds import audit; audit.budgets_add_up",
    ],
)
def test_an_old_name_works_as_a_programs_first_import(program):
    subprocess.run([sys.executable, "-c", program], check=True)
