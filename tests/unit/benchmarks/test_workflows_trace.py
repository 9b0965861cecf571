"""The workflow benchmark's reader of traces."""

import pytest

from benchmarks.workflows.table import TraceError
from benchmarks.workflows.tasks import Size, Task
from benchmarks.workflows.trace import COLUMNS, read_trace

HEADER = ",".join(COLUMNS)
TEXT = f"""\
{HEADER}
a,trim,0,10,2,1.5,1024,100,
a,trim,3,20,2,0.5,1024,200,
b,trim,0,30,2,1,1024,300,
a,sum,40,5,1,1,0,50,0*
a,sum,40,5,1,1,0,50,1 2
"""
TASKS = [
    Task(("a", "trim"), 10, Size(2, 1024), Size(1.5, 100)),
    Task(("a", "trim"), 20, Size(2, 1024), Size(0.5, 200), submitted=3),
    Task(("b", "trim"), 30, Size(2, 1024), Size(1, 300)),
    Task(("a", "sum"), 5, Size(1, 0), Size(1, 50), frozenset({0, 1}), 40),
    Task(("a", "sum"), 5, Size(1, 0), Size(1, 50), frozenset({1, 2}), 40),
]
SAVED = {
    "plain": TEXT.encode(),
    "windows": TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
    "tabs in UTF-16": TEXT.replace(",", "\t").encode("utf-16"),
    "semicolons and decimal commas": TEXT.replace(",", ";").replace(".", ",").encode(),
    "a title and blank rows": ("My run, in März\n\n" + TEXT.replace("\n", "\n,,,\n")).encode("latin-1"),
    "another column": "".join(f"note,{line}\n" for line in TEXT.splitlines()).encode(),
    "a typed header": TEXT.replace("cpu_used", " CPU used ").encode(),
}


@pytest.mark.parametrize("saved", SAVED.values(), ids=SAVED)
def test_a_trace_is_read_however_it_was_saved(tmp_path, saved):
    (path := tmp_path / "t.csv").write_bytes(saved)
    assert read_trace(path) == TASKS


def test_a_kind_is_the_same_however_its_accents_are_encoded(tmp_path):
    (path := tmp_path / "t.csv").write_bytes(TEXT.replace("trim", "\u00e9", 1).replace("trim", "e\u0301").encode())
    assert read_trace(path)[3].after == {0, 1}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1 2", "1 5", ", line 6, column after: there is no row 5"),
        ("1 2", "1;2", ", line 6, column after: '1;2' is not a row's number"),
        ("200,", "200,4", ", line 3, column after: the rows wait for each other in a cycle: 1 after 4 after 1"),
        ("1 2", "3*", ", line 6, column after: the rows wait for each other in a cycle: 4 after 4"),
        ("30,2,", "30,33,", ", line 4, column cpu_request: 33 cores is too large for any node"),
        ("1024,300", "131073,300", ", line 4, column memory_request: 131073 MiB is too large for any node"),
        ("30,2,", "30,0,", ", line 4, column cpu_request: it must be at least 0.001"),
        ("0,30", "0,-30", ", line 4, column runtime_s: -30 is negative"),
        ("3,20", "1767225600,20", ", line 3, column submit_s: 1767225600 seconds is more than a year"),
        ("1.5", "nan", ", line 2, column cpu_used: 'nan' is not a plain number"),
        ("1024,100", '"1,024",100', ", line 2, column memory_request: '1,024' is not a plain number"),
        (TEXT, TEXT.replace(",", ";").replace("1024", "1.024"), ", line 2, column memory_request: 1.024 may be 1024"),
        ("1.5", "", ", line 2, column cpu_used: it is empty"),
        ("1.5", "1,5", ", line 2, column 10: the header has only 9 columns"),
        (",50,1 2", "", ", line 6, column memory_used: the line ends after 7 of the header's 9 columns"),
        ("cpu_used", "cpu", ", line 1, column cpu_used: the header lacks it"),
        ("after", "after,kind", ", line 1, column kind: the header has it twice"),
        (TEXT, HEADER, ": there is no task under the header"),
        (TEXT, "", ": it is empty"),
        (TEXT, "PK\3\4\0", ": it is not text"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, old, new, message):
    (path := tmp_path / "t.csv").write_text(TEXT.replace(old, new))
    with pytest.raises(TraceError) as caught:
        read_trace(path)
    assert str(caught.value).startswith(f"{path}{message}")
