import gc
import json
from typing import NamedTuple

import pytest

from evenload.cli.main import main


class Result(NamedTuple):
    status: int
    out: str
    err: str

    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture(autouse=True)
def _own_environment(monkeypatch, tmp_path):
    for name in ("NO_COLOR", "FORCE_COLOR", "LC_ALL", "TERM", "KUBERNETES_SERVICE_HOST"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("KUBECONFIG", str(tmp_path / "no-kubeconfig"))
    monkeypatch.setenv("COLUMNS", "80")


@pytest.fixture
def evenload(capsys, tmp_path):
    """Run the command. `objects` are written to a file and passed with -f."""

    def run(*arguments, objects=None):
        if objects is not None:
            (tmp_path / "input.json").write_text(json.dumps({"kind": "List", "items": objects}))
            arguments = (*arguments, "-f", str(tmp_path / "input.json"))
        try:
            status = main(arguments)
        except SystemExit as stopped:
            status = stopped.code
        return Result(status, *capsys.readouterr())

    yield run
    gc.unfreeze()
