import pytest

from evenload_operator import main


@pytest.mark.parametrize("content", [None, "{not yaml", "[]", "current-context: x\ncontexts: []"])
def test_a_bad_kubeconfig_is_named_without_a_traceback(tmp_path, capsys, monkeypatch, content):
    monkeypatch.setattr(main.logs, "configure", lambda *_: None)
    path = tmp_path / "config"
    if content:
        path.write_text(content)
    assert main.main(["--namespace=x", f"--kubeconfig={path}"]) == 2
    problem = "cannot use the" if content else "there is no"
    assert capsys.readouterr().err.startswith(f"evenload-operator: error: {problem} kubeconfig at {path}")
