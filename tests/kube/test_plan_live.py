"""`evenload plan --live` against a real API server."""

import json
import time

import pytest

from evenload import names
from evenload.cli.main import main
from evenload.load import stored_estimates
from evenload.load.estimates import Estimates, Run
from evenload.scheduling.reports import Status
from evenload_operator.writing.status import render
from tests.cluster import objects
from tests.cluster.metrics_api import serving_metrics


def test_it_plans_files_by_the_clusters_load_classes_and_estimates(plane, tmp_path, capsys, request):
    def config_map(name, labels, data):
        return {"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": name, "labels": labels}, "data": data}

    report = render(Status(None, [], {}, 0), "evenload", "leader", time.time() + 600)
    estimates = Estimates()
    for run in range(8):
        estimates.record("default", ("workload 'render'",), Run(run, run, None, 1.0, 0.0))
    for obj in (
        objects.node("busy"),
        objects.node("idle"),
        {"apiVersion": "scheduling.k8s.io/v1", "kind": "PriorityClass", "metadata": {"name": "live"}, "value": 7},
        config_map("live-status", {names.STATUS_LABEL: "true"}, {names.STATUS_KEY: report}),
        config_map("live-estimates", {}, {names.ESTIMATES_KEY: stored_estimates.dump(estimates)}),
    ):
        request.addfinalizer(lambda obj=obj: plane.client.delete(plane.client.path(obj)))
        plane.client.create(obj)
    template = objects.pod("", labels={names.WORKLOAD: "render"}, priorityClassName="live")
    job = {"kind": "Job", "metadata": {"name": "render"}, "spec": {"parallelism": 4, "template": template}}
    (tmp_path / "job.json").write_text(json.dumps(job))
    used = [{"metadata": {"name": name}, "usage": {"cpu": cpu}} for name, cpu in (("busy", "4"), ("idle", "0"))]

    def plan(*flags):
        assert (
            main(["plan", "--live", "-f", str(tmp_path / "job.json"), f"--kubeconfig={plane.kubeconfig()}", *flags])
            == 0
        )
        return capsys.readouterr().out

    with serving_metrics(plane, lambda _: used):
        result, text = json.loads(plan("-o=json")), plan()
    assert (result["decidedBy"], result["warnings"]) == (names.CONSENSUS, [])
    assert [each["node"] for each in result["bindings"]] == ["idle"] * 4
    shares = [node[key] for key in ("utilization", "utilizationByRequests") for node in result["nodes"]]
    assert shares == pytest.approx([0.5, 0.5, 0.75, 0.25], abs=0.01)
    assert "BY REQUESTS ALONE" in text
    assert plane.client.items("/api/v1/namespaces/default/pods") == []
