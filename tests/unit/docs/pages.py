"""Reading the manual's blocks and tables."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[3]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def read(page, section=None):
    """The whole page, or what stands under one of its second-level headings."""
    text = (ROOT / page).read_text()
    return text if section is None else text.split(f"\n## {section}\n")[1].split("\n## ")[0]


def blocks(page, language):
    return [text for kind, text in FENCED.findall(read(page)) if kind == language]


def commands(page):
    """Those of its shell blocks, without their comments."""
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    return [line.partition(" #")[0].strip() for line in lines]


def rows(text, first_column):
    """Each row, by its columns' titles, of the tables whose first column has this title."""
    found = []
    for table in re.findall(rf"^\| {first_column} \|.*\n(?:\|.*\n)+", text, re.MULTILINE):
        titles, _, *body = ([cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines())
        found += [dict(zip(titles, cells, strict=True)) for cells in body]
    return found


def code(cell):
    return re.findall(r"`([^`]+)`", cell)


def by_name(text, first_column):
    """The rows by each name that their first cell has in backticks. No name may have two."""
    pairs = [(name, row) for row in rows(text, first_column) for name in code(row[first_column])]
    assert pairs
    assert len(dict(pairs)) == len(pairs), "a name has two rows"
    return dict(pairs)
