"""What the chart renders for the stand-in. test_stand_in.py runs it."""

import json

import pytest
import yaml

from tests.kube.charts import BOTH_MONITORINGS, CHART, pods_of, render, run
from tests.kube.test_chart_values import render_with_released_values, rights

ON = {"standIn": {"enabled": True}}
DIGEST = "example.com/kube-scheduler@sha256:" + "a" * 64


def own(objects):
    return {name: obj for name, obj in objects.items() if name.endswith("stand-in")}


def test_strict_lint_passes():
    run("helm", "lint", "--strict", CHART, "-f-", stdin=json.dumps(ON | BOTH_MONITORINGS))


@pytest.mark.parametrize(
    ("version", "image", "ending"),
    [
        ("v1.37.2", "", "/kube-scheduler:v1.37.2"),
        ("v1.33.5-gke.1080000", "", "/kube-scheduler:v1.33.5"),
        ("v1.34.1-eks-113cf36", "", "/kube-scheduler:v1.34.1"),
        ("v1.35.10+k3s1", "", "/kube-scheduler:v1.35.10"),
        ("v1.38.0-rc.1", "", "/kube-scheduler:v1.38.0-rc.1"),
        ("v1.36.4+rke2r1", "example.com:5000/scheduler", "example.com:5000/scheduler:v1.36.4"),
        ("v1.36.4", "example.com/scheduler:mine", "example.com/scheduler:mine"),
        ("v1.36.4", DIGEST, DIGEST),
    ],
)
def test_it_and_the_helm_test_run_the_image_of_the_clusters_version(version, image, ending):
    pods = pods_of(render({"standIn": {"enabled": True, "image": image}}, f"--kube-version={version}"))
    for component in "stand-in", "test":
        assert pods[component]["spec"]["containers"][0]["image"].endswith(ending)


def test_switching_replaces_the_operator_and_restarts_nothing_else():
    values = {"tls": {"existingSecrets": {"agent": "a", "operator": "b"}}, **BOTH_MONITORINGS}
    off, on = render(values), render(values | ON)
    assert not own(off)
    assert on.keys() - off.keys() == own(on).keys()
    assert off.keys() - on.keys() == {"Deployment/evenload-operator", "PodDisruptionBudget/evenload-operator"}
    changed = {name for name in on.keys() & off.keys() if on[name] != off[name]}
    assert changed == {"ConfigMap/evenload-status", "FlowSchema/evenload.evenload", "Pod/evenload-test"}


def test_it_is_placed_hardened_and_fenced_as_the_operator_is():
    operator = {"replicas": 3, "nodeSelector": {"pool": "a"}, "tolerations": [{"key": "a", "operator": "Exists"}]}
    operator |= {"podAnnotations": {"a": "b"}, "env": [{"name": "NO_PROXY", "value": "*"}]}
    policy = {"apiServerEgress": [{"ports": [{"port": 6443}]}], "metricsFrom": [{"podSelector": {}}]}
    values = {"operator": operator, "networkPolicy": policy, "imagePullSecrets": [{"name": "a"}]}
    off, on = render(values), render(values | ON)
    before, pod = pods_of(off)["operator"]["spec"], pods_of(on)["stand-in"]
    for key in "nodeSelector", "tolerations", "securityContext", "imagePullSecrets":
        assert pod["spec"][key] == before[key]
    for key in "resources", "securityContext", "ports":
        assert pod["spec"]["containers"][0][key] == before["containers"][0][key]
    assert (pod["metadata"]["annotations"]["a"], pod["spec"]["containers"][0]["env"]) == ("b", operator["env"])
    assert on["Deployment/evenload-stand-in"]["spec"]["replicas"] == 3
    fence, budget = (on[f"{kind}/evenload-stand-in"]["spec"] for kind in ("NetworkPolicy", "PodDisruptionBudget"))
    assert fence["egress"] == policy["apiServerEgress"]
    assert fence["ingress"] == off["NetworkPolicy/evenload-operator"]["spec"]["ingress"]
    assert fence["podSelector"] == budget["selector"] == on["Deployment/evenload-stand-in"]["spec"]["selector"]


def test_it_runs_even_if_the_operator_was_set_to_no_replicas():
    assert render(ON | {"operator": {"replicas": 0}})["Deployment/evenload-stand-in"]["spec"]["replicas"] == 1


@pytest.mark.parametrize(("victims", "preempts"), [("none", False), ("own", False), ("all", True)])
def test_it_may_delete_pods_only_if_the_release_may_delete_anyones(victims, preempts):
    objects = render(ON | {"preemption": {"victims": victims}})
    config = yaml.safe_load(pods_of(objects)["stand-in"]["metadata"]["annotations"]["kube-scheduler-config"])
    assert ("plugins" not in config["profiles"][0]) == preempts
    assert (("delete", "pods", "*") in rights(own(objects))) == preempts


def test_the_released_values_are_enough(tmp_path):
    objects = render_with_released_values(tmp_path, ON)
    assert objects.keys() == render(ON).keys()
    assert own(objects) == own(render(ON | {"operator": {"resources": {"requests": {"memory": "128Mi"}}}}))
