"""The real kube-scheduler in the operator's place, under the chart's rights and with the chart's configuration."""

import json
import re
import shlex
from functools import partial

import pytest

from evenload import names
from evenload.cli.main import main
from tests.cluster import objects
from tests.cluster.control_plane import ControlPlane
from tests.cluster.deployment import NAMESPACE, Deployment
from tests.cluster.processes import wait_for
from tests.kube.charts import CHART, ROOT, pods_of, render, run
from tests.kube.operator.scene import PODS, condition_of, node_of, succeeded
from tests.kube.scheduler_pods import SchedulerPods, StandIn

ESTIMATES = f"/api/v1/namespaces/{NAMESPACE}/configmaps/evenload-estimates"
LINUX = {"kubernetes.io/os": "linux"}
USED = {names.USED_CYCLES: "60000000000", names.USED_CPU_SECONDS: "24"}


def switch(plane, enabled):
    """With the runbook's own command."""
    runbook = (ROOT / "docs/guides/runbook.md").read_text()
    command = re.search(rf"^helm (upgrade .*standIn.enabled={enabled})$", runbook, re.MULTILINE)[1]
    return run("helm", *shlex.split(command.replace("charts/evenload", str(CHART))), kubeconfig=plane.kubeconfig())


def test_a_job_on_a_full_cluster_goes_to_the_stand_in_and_back_and_loses_no_pod(capsys):
    def evenload(*arguments):
        main([*arguments, "--kubeconfig", str(plane.kubeconfig())])
        return " ".join(capsys.readouterr().out.split())

    def bound():
        return client.items(PODS, fieldSelector="spec.nodeName!=,status.phase!=Succeeded")

    def finish(pods):
        for pod in pods:
            client.set_status(pod, succeeded(24))

    def next_two(decided_by):
        pods = kubelet.wait_for(lambda: len(found := bound()) >= 2 and found, "two of the Job's pods to be bound")
        assert [pod["metadata"].get("annotations", {}).get(names.DECIDED_BY) for pod in pods] == [decided_by] * 2
        return pods

    def measured_pod(name):
        """The next leader learns from it."""
        pod = objects.pod(name, "0", annotations=USED, nodeName="a", restartPolicy="Never")
        pod["spec"]["containers"][0]["image"] = f"localhost/{name}:1"
        return client.set_status(client.create(pod), succeeded(24))

    def learnt():
        return client.get(ESTIMATES).get("data", {}).get(names.ESTIMATES_KEY, "")

    # Helm takes over what the Deployment makes, but could not then change a FlowSchema that another had written.
    with ControlPlane() as plane, Deployment(plane, ["--set=operator.flowSchema=false"]) as deployment:
        client, kubelet = plane.client, SchedulerPods(deployment)
        plane.start_controller_manager(["deployment", "replicaset", "job", "garbagecollector"])
        plane.start_scheduler()
        client.create(objects.node("a", "2100m", labels=LINUX))  # two operators and two of the Job's pods, exactly
        deployment.start_agents({"a": 0.0})
        flags = ["-n", NAMESPACE, "--take-ownership", "--set=scheduling.fallback=false,scheduling.maxWait=0s"]
        run("helm", "install", "evenload", CHART, *flags, kubeconfig=plane.kubeconfig())
        earlier = measured_pod("earlier")
        kubelet.wait_for(lambda: len(kubelet.running("operator")) == 2, "the operators to start")
        template = {"spec": objects.pod("", "1", restartPolicy="Never")["spec"]}
        spec = {"completions": 8, "parallelism": 4, "backoffLimit": 0, "template": template}
        job = client.create({"apiVersion": "batch/v1", "kind": "Job", "metadata": {"name": "work"}, "spec": spec})
        first = next_two(names.CONSENSUS)
        kubelet.wait_for(lambda: "localhost/earlier" in learnt(), "what was learnt to be stored")
        client.delete(client.path(earlier))

        assert "stands in for evenload" in switch(plane, "true")
        kubelet.wait_for(lambda: len(kubelet.running("stand-in")) == 2, "the stand-ins to get the operators' room")
        assert not kubelet.running("operator")
        finish(first)
        second = next_two(None)
        kubelet.wait_for(lambda: len(client.items(PODS, fieldSelector="spec.nodeName=")) == 2, "two more to wait")
        assert "The stand-in of release evenload in namespace evenload is at work" in evenload("status")
        assert "The stand-in of release evenload in namespace evenload is at work" in evenload("explain")
        assert not any("forbidden" in each.process.output() for each in kubelet.running("stand-in"))

        measured_pod("later")
        assert "stands in" not in switch(plane, "false")
        kubelet.wait_for(lambda: len(kubelet.running("operator")) == 2, "the operators to get their room back")
        finish(second)
        finish(next_two(names.CONSENSUS))
        finish(next_two(names.CONSENSUS))
        wait_for(lambda: client.get(client.path(job))["status"].get("succeeded") == 8, "the Job to succeed")
        assert len(client.items(PODS, labelSelector="job-name=work")) == 8
        assert "localhost/earlier" in wait_for(lambda: "localhost/later" in learnt() and learnt(), "it to learn more")
        assert json.loads(evenload("status", "-o", "json"))["releases"][0]["scheduledBy"]["state"] == "operator"
        assert "stand-in" not in json.dumps(client.items("/apis/rbac.authorization.k8s.io/v1/clusterroles"))


def test_with_no_room_it_preempts_nothing_and_is_first_in_line(plane, request):
    def create(obj):
        request.addfinalizer(partial(client.delete, client.path(obj)))
        return client.path(client.create(obj))

    client, operator = plane.client, {"priorityClassName": "system-cluster-critical"}
    chart = render({"standIn": {"enabled": True}, "operator": operator}, namespace="default")
    create(chart["PriorityClass/evenload.default.stand-in"])
    create(objects.node("full", "50m", labels=LINUX))
    running = create(objects.pod("running", "50m", nodeName="full"))
    create(objects.pod("older", "50m", schedulerName="default-scheduler"))
    scheduler = plane.start_scheduler()
    request.addfinalizer(scheduler.kill)
    pod = create(objects.pod("stand-in") | {"spec": pods_of(chart)["stand-in"]["spec"]})
    assert "preemptionPolicy=Never" in wait_for(lambda: condition_of(client.get(pod)), "it to be tried")["message"]
    scheduler.kill()  # so that neither pod is backing off when the room comes
    client.delete(running)
    scheduler.start()
    wait_for(lambda: node_of(client.get(pod)), "it to get the room")


@pytest.fixture
def stand_in(plane, request):
    """Beside a `Deployment`, makes the stand-in's rights for these values and starts it."""

    def start(values):
        chart = render({"standIn": {"enabled": True}, **values})
        for name, obj in chart.items():
            if name.endswith("stand-in") and ("Role" in obj["kind"] or obj["kind"] == "ServiceAccount"):
                request.addfinalizer(partial(plane.client.delete, plane.client.path(plane.client.create(obj))))
        started = StandIn(plane, pods_of(chart)["stand-in"])
        request.addfinalizer(started.process.kill)
        started.await_ready()
        return started

    yield start
    plane.client.delete(PODS)


def test_neither_leads_while_the_other_does(plane, stand_in):
    """evenload holds back a gang that lacks a pod, and kube-scheduler does not, so such a pod shows who is at work."""

    def half_a_gang(name):
        return client.path(client.create(objects.pod(name, labels={names.GROUP_NAME: name, names.GROUP_SIZE: "2"})))

    def held_back(path):
        return condition_of(client.get(path)).get("reason") == names.WAITING_FOR_GROUP

    client = plane.client
    with Deployment(plane) as deployment:
        deployment.add_nodes({"a": 0.0})
        operator = deployment.start_operator()
        operator.await_leading(1)
        scheduler = stand_in({})
        wait_for(lambda: "ttempting to acquire" in scheduler.process.output(), "the stand-in to ask for the Lease")
        pod = half_a_gang("first")
        wait_for(lambda: held_back(pod), "the operator to hold the pod back")
        assert not scheduler.leads()

        operator.process.stop()
        wait_for(lambda: node_of(client.get(pod)), "the stand-in to bind the pod")
        operator = deployment.start_operator()
        operator.await_ready()
        pod = half_a_gang("second")
        wait_for(lambda: node_of(client.get(pod)), "the stand-in to bind the next")
        assert (scheduler.leads(), operator.metric("evenload_leader")) == (True, 0)
        assert not scheduler.get("/configz")

        scheduler.process.stop()
        pod = half_a_gang("third")
        wait_for(lambda: held_back(pod), "the operator to lead again")


@pytest.mark.parametrize("victims", ["own", "all"])
def test_its_rights_suffice_for_volumes_and_for_such_preemption_as_is_allowed(plane, stand_in, request, victims):
    def create(version, kind, **body):
        made = client.create({"apiVersion": version, "kind": kind, "metadata": {"name": f"stand-in-{victims}"}, **body})
        request.addfinalizer(lambda: client.delete(client.path(made)))
        request.addfinalizer(lambda: client.patch(client.path(made), {"metadata": {"finalizers": None}}))
        return made

    client, name = plane.client, f"stand-in-{victims}"
    with Deployment(plane) as deployment:
        create("v1", "Node", status=objects.node(name)["status"])
        create("scheduling.k8s.io/v1", "PriorityClass", value=10)
        create("storage.k8s.io/v1", "StorageClass", provisioner="a.io/b", volumeBindingMode="WaitForFirstConsumer")
        asks = {"storageClassName": name, "accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": "1"}}}
        claim = create("v1", "PersistentVolumeClaim", spec=asks)
        low = client.create(objects.pod("low", "7", nodeName=name))
        scheduler = stand_in({"preemption": {"victims": victims}, "logging": {"format": "json"}})
        client.create(objects.pod("stores", volumes=[{"name": "a", "persistentVolumeClaim": {"claimName": name}}]))
        high = client.create(objects.pod("high", "7", priorityClassName=name))

        wait_for(lambda: name in client.get(client.path(claim))["metadata"].get("annotations", {}).values(), "a node")
        wait_for(lambda: condition_of(client.get(client.path(high))), "the stand-in to try the pod")
        if victims == "all":
            wait_for(lambda: "deletionTimestamp" in client.get(client.path(low))["metadata"], "the preemption")
            client.delete(client.path(low))
            deployment.await_bound([high])
        else:
            assert "nominatedNodeName" not in client.get(client.path(high))["status"]
            assert client.get(client.path(low)) == low
        assert "forbidden" not in scheduler.process.output().split("ttempting to acquire")[1]
