"""Both features on real kubelets, with a release of their own. They run before the life cycle, which relabels nodes."""

import pytest
import yaml

from evenload import names
from tests.cluster.clusters import IMAGE, ROOT
from tests.e2e.release import await_all_agents, settles

JOB = yaml.safe_load((ROOT / "examples/gang.yaml").read_text())


@pytest.fixture(scope="module", autouse=True)
def installed(cluster):
    cluster.install("--set=preemption.victims=own")
    await_all_agents(cluster)
    yield
    cluster.kubectl("delete", "pod/low", "pod/high", "job/gang", "priorityclass/urgent", "--ignore-not-found")
    cluster.uninstall()


def pods(cluster, selector):
    return cluster.items("pods", f"--selector={selector}")


def server(name, **spec):
    """A node has room for one of these, because of its host port."""
    container = {"name": "main", "image": IMAGE, "command": ["python", "-Sc", "import time; time.sleep(3600)"]}
    container["ports"] = [{"containerPort": 18080, "hostPort": 18080}]
    spec |= {"schedulerName": "evenload", "terminationGracePeriodSeconds": 2, "containers": [container]}
    spec |= {"hostNetwork": True, "automountServiceAccountToken": False}
    return {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": name, "labels": {"app": "server"}}, "spec": spec}


def test_a_pod_of_higher_priority_takes_the_place_of_a_running_one(cluster):
    def phases():
        return {pod["metadata"]["name"]: pod["status"]["phase"] for pod in pods(cluster, "app=server")}

    cluster.create(server("low"))
    settles(phases, {"low": "Running"})
    node = pods(cluster, "app=server")[0]["spec"]["nodeName"]
    urgent = {"apiVersion": "scheduling.k8s.io/v1", "kind": "PriorityClass", "metadata": {"name": "urgent"}}
    cluster.create(urgent | {"value": 1000})
    cluster.create(server("high", priorityClassName="urgent", nodeSelector={"kubernetes.io/hostname": node}))
    settles(phases, {"high": "Running"})
    (event,) = cluster.items("events", "--field-selector=reason=Preempted,involvedObject.name=low")
    assert event["message"].endswith(f"on node {node}")


def test_the_example_gang_waits_for_its_last_pod_and_then_runs_whole(cluster):
    def reasons():
        conditions = (each for pod in pods(cluster, "job-name=gang") for each in pod["status"].get("conditions", ()))
        return [each.get("reason") for each in conditions if each["type"] == "PodScheduled"]

    cluster.create(JOB | {"spec": JOB["spec"] | {"parallelism": 3}})
    settles(reasons, [names.WAITING_FOR_GROUP] * 3)
    cluster.kubectl("patch", "job/gang", '--patch={"spec": {"parallelism": 4}}')
    cluster.kubectl("wait", "--for=condition=Complete", "job/gang", "--timeout=5m")
    decisions = [pod["metadata"]["annotations"] for pod in pods(cluster, "job-name=gang")]
    assert [each[names.DECIDED_BY] for each in decisions] == [names.CONSENSUS] * 4
    assert len({each[names.ROUND] for each in decisions}) == 1
