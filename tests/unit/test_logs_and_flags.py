import argparse
import json
import logging

import pytest

from evenload import flags, logs


@pytest.mark.parametrize(("text", "seconds"), [("60", 60), ("1.5s", 1.5), ("250ms", 0.25), ("1m30s", 90), ("2h", 7200)])
def test_durations(text, seconds):
    assert flags.duration(text) == seconds


@pytest.mark.parametrize("text", ["", "-1s", "nan", "1d", "s", "1s5"])
def test_what_is_no_duration(text):
    with pytest.raises(argparse.ArgumentTypeError, match="not a duration"):
        flags.duration(text)


@pytest.fixture
def logged(capsys, monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])
    monkeypatch.setattr(logging.root, "level", logging.root.level)

    def log(format):
        logs.configure("info", format)
        logging.getLogger("test").info("pod %s", "a\nforged \x1b[2J", extra={"round": "r-1"})
        (line,) = capsys.readouterr().err.splitlines()
        return line

    return log


def test_users_text_stays_on_its_line(logged):
    assert logged("text").endswith(r"INFO test: pod a\nforged \x1b[2J")
    line = json.loads(logged("json"))
    assert (line["message"], line["round"]) == ("pod a\nforged \x1b[2J", "r-1")
