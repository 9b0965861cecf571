"""WaitForFirstConsumer claims, with the real kube-controller-manager binding the volumes."""

import pytest

from evenload import names
from evenload.placement.volumes import SELECTED_NODE
from tests.cluster import objects
from tests.cluster.processes import wait_for
from tests.kube.operator.scene import LOADS, PODS, node_of, on

pytestmark = pytest.mark.usefixtures("controllers", "operator")
CONTROLLERS = ["statefulset-controller", "persistentvolume-binder-controller"]


@pytest.fixture(scope="module")
def controllers(evenload):
    process = evenload.plane.start_controller_manager(CONTROLLERS, "--pvclaimbinder-sync-period=1s")
    yield
    process.kill()


def storage_class(name, provisioner):
    return {
        "apiVersion": "storage.k8s.io/v1",
        "kind": "StorageClass",
        "metadata": {"name": name},
        "provisioner": provisioner,
        "volumeBindingMode": "WaitForFirstConsumer",
    }


def claim(name, class_name):
    spec = {
        "storageClassName": class_name,
        "accessModes": ["ReadWriteOnce"],
        "resources": {"requests": {"storage": "1Gi"}},
    }
    return {"apiVersion": "v1", "kind": "PersistentVolumeClaim", "metadata": {"name": name}, "spec": spec}


def volume(name, class_name, node, **more):
    spec = {
        "storageClassName": class_name,
        "accessModes": ["ReadWriteOnce"],
        "capacity": {"storage": "1Gi"},
        "local": {"path": "/mnt/none"},
        "nodeAffinity": {"required": on(node)["nodeAffinity"]["requiredDuringSchedulingIgnoredDuringExecution"]},
    }
    return {"apiVersion": "v1", "kind": "PersistentVolume", "metadata": {"name": name}, "spec": spec | more}


def test_a_stateful_set_with_anti_affinity_gets_a_local_volume_on_each_node(scene):
    scene.create(storage_class("local", "kubernetes.io/no-provisioner"))
    for node in LOADS:
        for disk in (1, 2):  # so that only the anti-affinity keeps the replicas apart
            scene.create(volume(f"{node}-{disk}", "local", node))
    labels = {"app": "db"}
    apart = {"labelSelector": {"matchLabels": labels}, "topologyKey": "kubernetes.io/hostname"}
    template = objects.pod(
        "", affinity={"podAntiAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": [apart]}}
    )
    spec = {
        "replicas": 3,
        "podManagementPolicy": "Parallel",
        "selector": {"matchLabels": labels},
        "template": {"metadata": {"labels": labels}, "spec": template["spec"]},
        "volumeClaimTemplates": [claim("data", "local")],
    }
    replicas = scene.create({"apiVersion": "apps/v1", "kind": "StatefulSet", "metadata": {"name": "db"}, "spec": spec})
    wait_for(lambda: len(scene.client.items(PODS)) == 3, "the controller to make the pods")

    pods = scene.all_bound(scene.client.items(PODS))
    assert sorted(map(node_of, pods)) == ["a", "b", "c"]
    for pod in pods:
        bound = scene.now(claim(f"data-{pod['metadata']['name']}", "local"))
        assert bound["spec"]["volumeName"].startswith(f"{node_of(pod)}-")
    scene.delete(replicas)


def test_a_pod_waits_for_its_provisioner_holds_up_nobody_and_survives_a_refusal(scene):
    scene.create(storage_class("dynamic", "example.com/slow"))
    data = scene.create(claim("data", "dynamic"))
    pod = scene.submit("p", volumes=[{"name": "data", "persistentVolumeClaim": {"claimName": "data"}}])

    def selected():
        return scene.now(data)["metadata"].get("annotations", {}).get(SELECTED_NODE)

    wait_for(selected, "a node to be selected")
    scene.waits(pod, names.WAITING_FOR_VOLUMES)
    assert scene.now(pod)["status"]["nominatedNodeName"] == selected()
    scene.bound(scene.submit("other"))

    # From here on the test plays the provisioner.
    scene.client.patch(scene.client.path(data), {"metadata": {"annotations": {SELECTED_NODE: None}}})
    node = wait_for(selected, "a node to be selected again")
    assert node_of(scene.now(pod)) is None
    reference = {"namespace": "default", "name": "data", "uid": data["metadata"]["uid"]}
    scene.create(volume("made", "dynamic", node, claimRef=reference))
    assert node_of(scene.bound(pod)) == node


def test_a_nomination_goes_when_the_pod_waits_for_something_else(scene):
    scene.create(storage_class("dynamic", "example.com/slow"))
    scene.create(objects.node("brief"))
    scene.create(claim("moved", "dynamic"))
    volumes = [{"name": "data", "persistentVolumeClaim": {"claimName": "moved"}}]
    pod = scene.submit("p", volumes=volumes, affinity=on("brief"))
    scene.waits(pod, names.WAITING_FOR_VOLUMES)
    assert scene.now(pod)["status"]["nominatedNodeName"] == "brief"
    scene.client.delete("/api/v1/nodes/brief")
    scene.waits(pod)
    assert "nominatedNodeName" not in scene.now(pod)["status"]
