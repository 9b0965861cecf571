"""The Markdown files lead only to things that exist, and their examples give what they show."""

import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

from evenload import names
from evenload.cli.dry_run import make_plan
from evenload.manifests.loader import load
from evenload.scheduling.settings import Settings

ROOT = Path(__file__).parents[2]
FOLDERS = ("benchmarks", "charts", "docs", "examples", "hack", "operator", "proto", "scheduler", "tests")
FILES = [*ROOT.glob("*.*"), *(path for folder in FOLDERS for path in (ROOT / folder).rglob("*") if path.is_file())]
PAGES = sorted(path for path in FILES if path.suffix == ".md")
TREE = "\n".join(f"/{path.relative_to(ROOT)}/" for path in FILES if "__pycache__" not in path.parts)

FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FROM_THE_TOP = re.compile(rf"(?<![\w./-])(?:{'|'.join(FOLDERS)})/[\w./-]*\w")
FROM_ANYWHERE = re.compile(r"`((?!results/)\w[\w./-]*(?:\.py|/))`")


@cache
def anchors(page):
    """As GitHub makes them from the headings."""
    found = set()
    for heading in re.findall(r"^#+ (.*)$", FENCED.sub("", page.read_text()), re.MULTILINE):
        anchor = stem = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
        repeats = 0
        while anchor in found:
            repeats += 1
            anchor = f"{stem}-{repeats}"
        found.add(anchor)
    return found


def broken_links(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCED.sub("", page.read_text()))
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)[^)]*\)", prose):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and target.suffix == ".md" and anchor not in anchors(target)):
            yield link


def missing_paths(text):
    """A path that does not start at the top of the repository may start at any folder."""
    text = re.sub(r"\]\([^)]*\)", "", text)
    missing = {path for path in FROM_THE_TOP.findall(text) if not (ROOT / path).exists()}
    return missing | {path for path in FROM_ANYWHERE.findall(text) if f"/{path.rstrip('/')}/" not in TREE}


def blocks(page, language):
    return [text for kind, text in FENCED.findall((ROOT / page).read_text()) if kind == language]


def run(program):
    return subprocess.run(
        [sys.executable, "-c", program], cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True
    ).stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_a_pages_links_and_paths_lead_somewhere(page):
    assert list(broken_links(page)) == []
    assert missing_paths(page.read_text()) == set()


def test_the_pages_that_the_source_names_exist():
    sources = [path for path in FILES if path.suffix in (".py", ".yaml", ".txt") and path != Path(__file__)]
    named = {page for path in sources for page in re.findall(r"(?<![\w/])docs/[\w/-]+\.md", path.read_text())}
    assert named
    assert {page for page in named if not (ROOT / page).exists()} == set()


def test_the_checks_of_links_and_paths_can_fail(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# The `top`, here\n# Twice\n# Twice\n```sh\n# comment\n```\n"
        "[a](#the-top-here) [b](page.md#twice-1) [c](https://example.com)\n"
        "[d](gone.md) [e](page.md#gone) [f](#comment) ![g](gone.png)"
    )
    assert list(broken_links(page)) == ["gone.md", "page.md#gone", "#comment", "gone.png"]
    text = "`rules/cordon.py`, `rules/`, hack/kind; `ules/cordon.py`, `gone.py`, `gone/`, hack/gone."
    assert missing_paths(text) == {"ules/cordon.py", "gone.py", "gone/", "hack/gone"}


def test_the_example_of_the_python_api_prints_what_the_page_shows():
    page = "docs/reference/python-api.md"
    assert [run(program) for program in blocks(page, "python")] == blocks(page, "text") != []


def test_every_name_of_the_python_api_imports():
    offered = re.findall(
        r"^\| `(evenload[\w.]+)` \|", (ROOT / "docs/reference/python-api.md").read_text(), re.MULTILINE
    )
    assert offered
    run("\n".join("from {} import {}".format(*name.rsplit(".", 1)) for name in offered))


def test_the_worked_round_has_the_numbers_of_a_real_one():
    plan = make_plan(load([str(ROOT / "examples/plan/cluster.yaml")]).snapshot, Settings(fit="mean"), sockets=False)
    page = (ROOT / "docs/concepts.md").read_text()
    assert plan.decided_by == names.CONSENSUS
    assert f" = {plan.level:.0%}." in page
    for node in plan.nodes:
        cycles = " | ".join(f"{amount / 1e9:,.0f}G" for amount in (node.capacity, node.load, node.budget))
        pods = sum(decision.node == node.name for _, decision in plan.bindings)
        assert f"GHz | {cycles} | {pods} | {node.utilization:.2%} |" in page
