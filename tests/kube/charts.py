"""Running the real helm on the chart."""

import json
import os
import subprocess
from pathlib import Path

import yaml

from tests.cluster.processes import program

ROOT = Path(__file__).parents[2]
CHART = ROOT / "charts/evenload"
BOTH_MONITORINGS = {"monitoring": {"bundled": {"enabled": True}, "kubePrometheusStack": {"enabled": True}}}


class Refused(Exception):
    pass


def run(name, *arguments, stdin="", kubeconfig=os.devnull):
    environment = {**os.environ, "KUBECONFIG": str(kubeconfig)}
    done = subprocess.run([program(name), *arguments], input=stdin, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise Refused(done.stdout + done.stderr)
    return done.stdout


def render(values=None, *flags, release="evenload", namespace="evenload"):
    """The chart's objects, by "Kind/name"."""
    text = run("helm", "template", release, CHART, "-n", namespace, "-f-", *flags, stdin=json.dumps(values or {}))
    objects = [obj for obj in yaml.safe_load_all(text) if obj]
    named = {f"{obj['kind']}/{obj['metadata']['name']}": obj for obj in objects}
    assert len(named) == len(objects)
    return named


def pods_of(objects):
    """The pod that each workload would make, by component."""
    pods = [
        obj["spec"].get("template", obj)
        for obj in objects.values()
        if obj["kind"] in ("Deployment", "DaemonSet", "Pod")
    ]
    return {pod["metadata"]["labels"]["app.kubernetes.io/component"]: pod for pod in pods}
