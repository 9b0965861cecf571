"""`explain` and `status` on who is scheduling, against a real API server. test_stand_in.py has the stand-in at work."""

import json
import time
from datetime import UTC, datetime, timedelta

import pytest

from evenload import names
from evenload.cli.main import main
from tests.cluster import objects
from tests.cluster.deployment import LEASE, STATUS, Deployment
from tests.cluster.processes import wait_for

GATED = {"schedulingGates": [{"name": "gate"}]}
KUBE_SCHEDULER = "host_0b0e5bb6-5c8b-4f0e-9d0c-3a1f6f6f0a11"


@pytest.fixture
def create(plane, request):
    def create(obj):
        request.addfinalizer(lambda: plane.client.delete(plane.client.path(obj)))
        return plane.client.create(obj)

    create(objects.node("roomy"))
    return create


@pytest.fixture
def evenload(plane, capsys):
    def run(*arguments, user=None):
        main([*arguments, "--kubeconfig", str(plane.kubeconfig(user))])
        return " ".join(capsys.readouterr().out.split())

    return run


@pytest.fixture
def explain(evenload):
    """The state and the text for the pod p, having checked that only a pod that may be evenload's gets a forecast."""

    def run(user=None):
        (pod,) = json.loads(evenload("explain", "p", "-o", "json", user=user))["pods"]
        by, text = pod["scheduledBy"], evenload("explain", "p", user=user)
        assert {"choice", "finishInSeconds"} <= pod.keys()
        assert ("Choice:" in text) == ("Finishes:" in text) == (by["state"] in ("operator", "unknown"))
        assert (by["message"] in text) == (by["state"] != "operator")
        assert ("Stranded:" in text) == (by["state"] == "nobody")
        return by["state"], text

    return run


def waiting(**spec):
    """evenload leaves it waiting, for want of the rest of its gang, and yet it fits."""
    gang = {names.GROUP_NAME: "g", names.GROUP_SIZE: "2"}
    return objects.pod("p", labels=gang, annotations={names.CPU_SECONDS: "10"}, **spec)


def hold(plane, holder, seconds_ago=0):
    renewed = (datetime.now(UTC) - timedelta(seconds=seconds_ago)).isoformat(timespec="microseconds")
    plane.client.patch(LEASE, {"spec": {"holderIdentity": holder, "renewTime": renewed, "leaseDurationSeconds": 15}})


def test_from_install_to_uninstall(plane, create, evenload, explain):
    create(waiting(schedulerName="mine"))
    with Deployment(plane, ["--set=schedulerName=mine"]) as deployment:
        assert "No operator leads release evenload" in explain()[1]
        operator = deployment.start_operator()
        wait_for(lambda: plane.client.get(STATUS).get("data"), "a report")
        assert explain()[0] == "operator"
        assert "leads" not in evenload("status", "mine")

        operator.process.stop()  # as when it is scaled to zero: its report is still fresh
        state, text = explain()
        assert (state, "standIn.enabled=true" in text) == ("nobody", True)
        assert "Choice: roomy, if evenload were placing it" in evenload("explain", "p", "-o", "wide")
        assert "No operator leads" in evenload("status")
        (release,) = json.loads(evenload("status", "-o", "json"))["releases"]
        assert (release["fresh"], release["scheduledBy"]["state"]) == (True, "nobody")
    create(objects.pod("old", annotations={names.DECIDED_BY: names.CONSENSUS}, schedulerName="mine", nodeName="roomy"))
    assert "No release of evenload has the scheduler name mine, so nothing is scheduling" in explain()[1]
    assert "scheduledBy" not in evenload("explain", "old", "-o", "json")


@pytest.mark.parametrize("wrong_by", [0, 3600, -3600])
def test_a_lease_runs_out_whatever_the_users_clock_says(plane, create, explain, monkeypatch, wrong_by):
    create(waiting())
    monkeypatch.setattr(time, "time", lambda true=time.time: true() + wrong_by)
    with Deployment(plane):
        hold(plane, "operator-1")
        assert explain()[0] == "operator"
        hold(plane, "operator-1", seconds_ago=20)
        assert explain()[0] == "nobody"
        plane.client.delete(LEASE)
        assert explain()[0] == "nobody"


def test_a_stand_in_that_does_not_run_is_not_taken_to_be_at_work(plane, create, evenload, explain):
    create(waiting())
    with Deployment(plane, ["--set=standIn.enabled=true", "--set=tls.enabled=false"]):
        state, text = explain()
        assert (state, "component=stand-in" in text) == ("nobody", True)
        assert "No stand-in leads" in evenload("status")
        hold(plane, KUBE_SCHEDULER)
        assert explain()[0] == "stand-in"


@pytest.mark.parametrize(
    ("name", "other", "state", "says"),
    [
        ("default-scheduler", None, "other", "default scheduler places this pod"),
        ("volcano", {"nodeName": "roomy"}, "other", "Another scheduler has handled such pods"),
        ("volcano", GATED, "nobody", "no pod shows a sign of another scheduler"),
        ("evenlaod", None, "nobody", "The installed releases serve: mine"),
        ("evenload", {"nodeName": "roomy"}, "nobody", "--set schedulerName=evenload"),
    ],
)
def test_a_pod_that_names_another_scheduler(plane, create, explain, name, other, state, says):
    create(waiting(schedulerName=name))
    if other:
        create(objects.pod("other", schedulerName=name, **other))
    with Deployment(plane, ["--set=schedulerName=mine"]):
        hold(plane, "operator-1")
        found, text = explain()
        assert (found, says in text) == (state, True)


def test_with_fewer_rights_it_claims_only_what_it_can_see(plane, create, evenload, explain):
    def allow(resources):
        rule = {"apiGroups": [""], "resources": resources, "verbs": ["list"]}
        plane.client.patch(plane.client.path(role), {"rules": [rule]})

    rbac, metadata = "rbac.authorization.k8s.io", {"name": "few-rights"}
    create({"apiVersion": "v1", "kind": "ServiceAccount", "metadata": metadata})
    role = create({"apiVersion": f"{rbac}/v1", "kind": "ClusterRole", "metadata": metadata})
    subjects = [{"kind": "ServiceAccount", "namespace": "default", **metadata}]
    binding = {"roleRef": {"apiGroup": rbac, "kind": "ClusterRole", **metadata}, "subjects": subjects}
    create({"apiVersion": f"{rbac}/v1", "kind": "ClusterRoleBinding", "metadata": metadata, **binding})
    user = {"token": plane.token("default", "few-rights")}
    create(waiting())
    with Deployment(plane):
        hold(plane, "operator-1")
        allow(["nodes", "pods"])
        wait_for(lambda: evenload("explain", user=user), "the role to take effect")
        assert explain(user)[0] == "unknown"

        allow(["nodes", "pods", "configmaps"])  # and no Leases, so it goes by the ConfigMap alone
        wait_for(lambda: evenload("status", user=user), "the role to take effect")
        assert explain(user)[0] == "nobody"
        report = {"version": 1, "schedulerName": "evenload", "leader": "a", "updated": datetime.now(UTC).isoformat()}
        report |= {"level": None, "round": None, "decidedBy": None, "pending": {}, "nodes": [], "nodesOmitted": 0}
        plane.client.patch(STATUS, {"data": {names.STATUS_KEY: json.dumps(report)}})
        assert explain(user)[0] == "operator"
        plane.client.patch(STATUS, {"metadata": {"labels": {names.STAND_IN_LABEL: "true"}}})
        assert "is switched on. If it runs" in explain(user)[1]
