import json
import os

from evenload_operator.client.credentials import Credentials


def test_of_several_kubeconfigs_the_first_names_the_context(tmp_path, monkeypatch):
    for name, port in (("first", 1), ("second", 2)):
        config = {
            "clusters": [{"name": name, "cluster": {"server": f"https://127.0.0.1:{port}"}}],
            "users": [{"name": name, "user": {"token": name}}],
            "contexts": [{"name": name, "context": {"cluster": name, "user": name}}],
            "current-context": name,
        }
        (tmp_path / name).write_text(json.dumps(config))
    monkeypatch.setenv("KUBECONFIG", os.pathsep.join([str(tmp_path / "first"), str(tmp_path / "second")]))
    assert Credentials(None, None).server == "https://127.0.0.1:1"
