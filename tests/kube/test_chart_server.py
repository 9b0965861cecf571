"""The chart and the examples before a real API server. No controller runs, so no pod is ever made."""

import base64
import json

import pytest
import yaml
from cryptography import x509

from tests.cluster.client import ApiError
from tests.cluster.processes import wait_for
from tests.kube.charts import BOTH_MONITORINGS, CHART, ROOT, pods_of, render, run

VARIANTS = {
    "defaults": {},
    "bundled monitoring": {"monitoring": {"bundled": {"enabled": True}}},
    "stand-in": {"standIn": {"enabled": True}, "operator": {"priorityClassName": "system-cluster-critical"}},
    "bare": {
        "tls": {"enabled": False},
        "networkPolicy": {"enabled": False},
        "agent": {"hostCgroups": False, "maxUnavailable": 2, "tolerations": []},
        "operator": {"replicas": 1, "flowSchema": False},
    },
    "platform": {
        "fullnameOverride": "a-name-that-is-much-too-long-" * 3 + "x",
        "commonLabels": {"team": "1"},
        "imagePullSecrets": [{"name": "registry"}],
        "tls": {"existingSecrets": {"agent": "a", "operator": "b"}},
        "networkPolicy": {
            "metricsFrom": [{"namespaceSelector": {"matchLabels": {"role": "monitoring"}}}],
            "apiServerEgress": [{"ports": [{"port": 443}]}],
        },
        "agent": {"env": [{"name": "A", "valueFrom": {"secretKeyRef": {"name": "a", "key": "a"}}}]},
        "podSecurityContext": {"runAsUser": None, "runAsGroup": None, "fsGroup": None},
        "operator": {"priorityClassName": "system-cluster-critical", "affinity": {"nodeAffinity": {}}},
        "monitoring": {"bundled": {"enabled": True, "tolerations": [{"operator": "Exists"}]}},
    },
}


def make_namespace(plane, name, profile="privileged"):
    labels = {"pod-security.kubernetes.io/enforce": profile}
    plane.client.create({"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": name, "labels": labels}})
    return name


@pytest.fixture(scope="module")
def restricted(plane):
    return make_namespace(plane, "chart-restricted", "restricted")


@pytest.fixture
def helm(plane):
    return lambda *arguments: run("helm", *arguments, kubeconfig=plane.kubeconfig())


def dry_run(plane, obj):
    plane.client.post(f"{plane.client.collection(obj)}?dryRun=All&fieldValidation=Strict", obj)


def dry_run_pod(plane, template, namespace):
    metadata = {**template["metadata"], "name": "trial", "namespace": namespace}
    dry_run(plane, {"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": template["spec"]})


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_server_accepts_every_object(plane, variant):
    objects = render(VARIANTS[variant], release="1.0", namespace="default")  # a name that YAML takes for a number
    assert {"agent", "stand-in" if variant == "stand-in" else "operator", "test"} <= pods_of(objects).keys()
    for obj in objects.values():
        dry_run(plane, obj)


@pytest.mark.parametrize("name", ["burners", "steady-load"])
def test_the_server_accepts_the_examples(plane, name):
    jobs = list(yaml.safe_load_all((ROOT / f"examples/{name}.yaml").read_text()))
    assert jobs
    for job in jobs:
        dry_run(plane, job)


def test_without_host_cgroups_every_pod_fits_the_restricted_profile(plane, restricted):
    pods = pods_of(render({"agent": {"hostCgroups": False}, **BOTH_MONITORINGS}))
    assert pods.keys() == {"agent", "operator", "prometheus", "grafana", "test"}
    standing_in = pods_of(render({"standIn": {"enabled": True}}))
    del standing_in["stand-in"]["spec"]["priorityClassName"]  # which only an install would make
    for pod in [*pods.values(), standing_in["stand-in"], standing_in["test"]]:
        dry_run_pod(plane, pod, restricted)


def test_with_host_cgroups_the_mount_is_the_agents_only_breach(plane, restricted):
    with pytest.raises(ApiError) as refusal:
        dry_run_pod(plane, pods_of(render())["agent"], restricted)
    message = json.loads("{" + str(refusal.value).partition("{")[2])["message"]
    assert message.endswith(
        '"restricted:latest": restricted volume types (volume "cgroup" uses restricted volume type "hostPath")'
    )


def test_a_new_operator_needs_no_room_but_an_old_ones(plane, helm):
    namespace = make_namespace(plane, "chart-strategy")
    path = f"/apis/apps/v1/namespaces/{namespace}/deployments/evenload-operator"
    one_by_one = {"type": "RollingUpdate", "rollingUpdate": {"maxSurge": 0, "maxUnavailable": 1}}

    def strategy(*flags):
        helm("upgrade", "--install", "evenload", CHART, "-n", namespace, "--reset-values", *flags)
        return plane.client.get(path)["spec"]["strategy"]

    assert strategy() == one_by_one
    assert strategy("--set=operator.priorityClassName=high") == {"type": "Recreate"}
    assert strategy() == one_by_one
    helm("uninstall", "evenload", "-n", namespace)


def test_an_upgrade_keeps_certificates_and_state_and_renews_both_secrets_if_one_is_gone(plane, helm):
    namespace = make_namespace(plane, "chart-upgrade")
    secret = f"/api/v1/namespaces/{namespace}/secrets/evenload-%s-tls"
    lease = f"/apis/coordination.k8s.io/v1/namespaces/{namespace}/leases/evenload"
    status = f"/api/v1/namespaces/{namespace}/configmaps/evenload-status"

    def upgrade():
        helm("upgrade", "--install", "evenload", CHART, "-n", namespace)
        agent, operator = (plane.client.get(secret % name)["data"] for name in ("agent", "operator"))
        authority = x509.load_pem_x509_certificate(base64.b64decode(agent["ca.crt"]))
        for name, data in ("evenload-agent", agent), ("evenload-operator", operator):
            leaf = x509.load_pem_x509_certificate(base64.b64decode(data["tls.crt"]))
            leaf.verify_directly_issued_by(authority)
            assert list(leaf.extensions.get_extension_for_class(x509.SubjectAlternativeName).value) == [
                x509.DNSName(name)
            ]
        assert agent["ca.crt"] == operator["ca.crt"]
        return agent, operator

    first = upgrade()
    plane.client.patch(lease, {"spec": {"holderIdentity": "a"}})
    plane.client.patch(status, {"data": {"status.json": "{}"}})
    assert upgrade() == first
    assert plane.client.get(lease)["spec"] == {"holderIdentity": "a"}
    assert plane.client.get(status)["data"] == {"status.json": "{}"}
    plane.client.delete(secret % "operator")
    assert upgrade()[0]["ca.crt"] != first[0]["ca.crt"]
    helm("uninstall", "evenload", "-n", namespace)


def test_releases_stand_side_by_side(plane, helm):
    """Helm refuses to install an object that another release owns."""
    one, other = make_namespace(plane, "chart-one"), make_namespace(plane, "chart-other")
    releases = [("fast", one), ("slow", one), ("fast", other)]
    for name, namespace in releases:
        values = f"schedulerName={name}.{namespace},monitoring.bundled.enabled=true"
        assert f"schedulerName: {name}.{namespace}" in helm("install", name, CHART, "-n", namespace, "--set", values)
    for name, namespace in releases:
        helm("uninstall", name, "-n", namespace)


def test_lease_calls_take_the_leader_election_level_and_agents_have_no_rights(plane, helm):
    namespace = make_namespace(plane, "chart-lanes")
    helm("install", "evenload", CHART, "-n", namespace)
    operator, agent = (plane.client_for(plane.token(namespace, f"evenload-{name}")) for name in ("operator", "agent"))
    served = f'dispatched_requests_total{{flow_schema="evenload.{namespace}",priority_level="leader-election"}}'

    def lease_call_was_counted():
        try:
            operator.get(f"/apis/coordination.k8s.io/v1/namespaces/{namespace}/leases/evenload")
        except ApiError:  # the server has yet to see the Role
            return False
        return served in plane.client.get("/metrics")

    wait_for(lease_call_was_counted, "the FlowSchema to take effect")
    for client, path in (agent, "/api/v1/pods"), (operator, f"/api/v1/namespaces/{namespace}/secrets"):
        with pytest.raises(ApiError, match="403"):
            client.get(path)
    helm("uninstall", "evenload", "-n", namespace)
