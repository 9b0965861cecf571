"""The README's commands that need a cluster, as they are written. No kubelet runs, and there is no Docker."""

import os
import subprocess
import sys
from pathlib import Path

from tests.cluster import objects
from tests.cluster.processes import program, wait_for
from tests.kube.charts import ROOT, run
from tests.unit.docs.pages import commands


def test_the_readmes_commands_assess_install_and_opt_in(plane, tmp_path, request):
    client, kubeconfig = plane.client, plane.kubeconfig()
    (tmp_path / "bin").mkdir()
    for name in ("helm", "kubectl"):
        (tmp_path / "bin" / name).symlink_to(program(name))
    (tmp_path / ".venv").symlink_to(Path(sys.executable).parents[1])
    (tmp_path / "charts").symlink_to(ROOT / "charts")
    client.create({"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": "ci"}})
    node = client.create(objects.node("readme"))
    request.addfinalizer(lambda: client.delete(client.path(node)))
    request.addfinalizer(lambda: run("helm", "uninstall", "evenload", "-n", "evenload", kubeconfig=kubeconfig))

    script = "\n".join(command for command in commands("README.md") if not command.startswith(("make ", "docker ")))
    environment = {"PATH": f"{tmp_path}/bin:{os.defpath}", "HOME": str(tmp_path), "KUBECONFIG": str(kubeconfig)}
    done = subprocess.run(["bash", "-euc", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "readme" in done.stdout.partition("NAME: evenload")[0]
    operator = client.get("/apis/apps/v1/namespaces/evenload/deployments/evenload-operator")
    assert operator["spec"]["template"]["spec"]["containers"][0]["image"] == "example.com/evenload:dev"
    if int(client.get("/version")["minor"]) >= 36:
        pod = objects.pod("new", namespace="ci", schedulerName=None)
        trial = f"{client.collection(pod)}?dryRun=All"
        wait_for(lambda: client.post(trial, pod)["spec"]["schedulerName"] == "evenload", "the label to take effect")
