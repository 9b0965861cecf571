import contextlib
import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.cluster.certificates import CLIENT, SERVER, Authority
from tests.cluster.processes import program
from tests.kube.connection.doors import Doors

# Its own /etc/hosts, and a /run that holds a ServiceAccount, as a pod's does.
INSIDE = """
ip link set lo up && ip address add 10.96.0.1/32 dev lo && mount --bind "$0/hosts" /etc/hosts &&
mount -t tmpfs run /run && mkdir -p /run/secrets/kubernetes.io &&
cp -r "$0/serviceaccount" /run/secrets/kubernetes.io && exec "$@"
"""


@pytest.fixture(scope="module")
def world(plane, tmp_path_factory):
    """A network namespace that holds nothing but the doors, and the credentials of a user called `reader`."""
    folder, network = tmp_path_factory.mktemp("world"), f"evenload-sealed-{os.getpid()}"
    with contextlib.ExitStack() as cleanup:
        account = plane.client.create({"apiVersion": "v1", "kind": "ServiceAccount", "metadata": {"name": "reader"}})
        cleanup.callback(plane.client.delete, plane.client.path(account))
        token = plane.token("default", "reader")
        root = Authority()
        intermediate = Authority(root)
        server = intermediate.issue(folder / "server", "localhost", [SERVER])
        with (server / "tls.crt").open("ab") as chain:
            chain.write(intermediate.pem)
        (folder / "hosts").write_text("127.0.0.1 localhost\n10.96.0.1 kubernetes.default.svc\n")
        (folder / "serviceaccount").mkdir()
        for name, text in {"token": token, "ca.crt": plane.certificate.read_text(), "namespace": "default"}.items():
            (folder / "serviceaccount" / name).write_text(text)

        subprocess.run(["ip", "netns", "add", network], check=True)
        cleanup.callback(subprocess.run, ["ip", "netns", "delete", network])
        doors = cleanup.enter_context(contextlib.closing(Doors(plane, network, server, token)))
        clients = [sys.executable, Path(__file__).with_name("clients.py"), program("kubectl")]
        command = ["ip", "netns", "exec", network, "sh", "-c", INSIDE, folder, *clients]
        inside = cleanup.enter_context(
            subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        )

        def run(client, environment):
            print(json.dumps([client, environment]), file=inside.stdin, flush=True)
            return json.loads(inside.stdout.readline())

        client = plane.client_authority.issue(folder / "client", "certified", [CLIENT])
        values = {
            "TOKEN": token,
            "ADMIN": plane.admin_token,
            "CA": plane.certificate.read_text(),
            "ROOT": root.pem.decode(),
            "INTERMEDIATE": intermediate.pem.decode(),
            "CERTIFICATE": (client / "tls.crt").read_text(),
            "KEY": (client / "tls.key").read_text(),
            "OTHER_KEY": (server / "tls.key").read_text(),
        }
        yield SimpleNamespace(run=run, doors=doors, values=values)
