"""What the score needs from a real API server, in the operator and in `evenload explain`."""

import collections
import json

import pytest

from evenload.cli.main import main
from tests.cluster import objects
from tests.cluster.processes import wait_for
from tests.kube.operator.scene import node_of

FLAGS = ["--refresh=500ms"]
RBAC = "rbac.authorization.k8s.io/v1"
pytestmark = pytest.mark.usefixtures("operator")


def create(scene, version, kind, name, **body):
    made = scene.client.create({"apiVersion": version, "kind": kind, "metadata": {"name": name}, **body})
    scene.cleanup.callback(scene.client.delete, scene.client.path(made))


def explain(evenload, capsys, user=None):
    status = main(["explain", "p", "-o", "json", "--kubeconfig", str(evenload.plane.kubeconfig(user))])
    return None if status else json.loads(capsys.readouterr().out)


def test_pods_that_a_service_selects_go_to_the_busy_node_too(scene):
    create(scene, "v1", "Service", "web", spec={"selector": {"app": "web"}, "clusterIP": "None"})

    def three_go_apart():  # the Service and the pods come by different watches
        scene.client.delete("/api/v1/namespaces/default/pods")
        pods = scene.all_bound([scene.submit(f"web-{number}", labels={"app": "web"}) for number in range(3)])
        return collections.Counter(map(node_of, pods)) == {"a": 1, "b": 1, "c": 1}

    wait_for(three_go_apart, "the replicas to be kept apart", timeout=30)


def test_explain_goes_by_the_agents_readings_and_does_without_what_it_may_not_list(scene, evenload, capsys):
    scene.client.create(objects.pod("p", schedulerName="other"))

    def choice_by_agents():
        choice = explain(evenload, capsys)["pods"][0]["choice"]
        return choice if choice["measuredNodes"] == 3 else None

    assert [each["ruledOut"] for each in wait_for(choice_by_agents, "the leader's report")["terms"]] == [["c"]]

    create(scene, "v1", "ServiceAccount", "reader")
    create(
        scene,
        RBAC,
        "ClusterRole",
        "reader",
        rules=[{"apiGroups": [""], "resources": ["nodes", "pods"], "verbs": ["list"]}],
    )
    subjects = [{"kind": "ServiceAccount", "name": "reader", "namespace": "default"}]
    create(
        scene,
        RBAC,
        "ClusterRoleBinding",
        "reader",
        subjects=subjects,
        roleRef={"kind": "ClusterRole", "name": "reader"},
    )
    user = {"token": evenload.plane.token("default", "reader")}
    seen = wait_for(lambda: explain(evenload, capsys, user), "the role to take effect")
    assert seen["pods"][0]["choice"]["measuredNodes"] == 0
    assert any("may not list services" in warning for warning in seen["warnings"])
