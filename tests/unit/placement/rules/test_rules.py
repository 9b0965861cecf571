"""Each case gives other objects, a pod, and which of the nodes a, b and c take it."""

import pytest

from evenload import names
from evenload.placement import rules
from evenload.placement.labels import ZONE
from evenload.placement.pod import parse_pod
from evenload.placement.volumes import SELECTED_NODE
from tests.oracle.dice import being_deleted, manifest
from tests.oracle.generate import World
from tests.unit.placement.rules.builders import (
    apart,
    claim,
    cluster_of,
    container,
    expression,
    leaning,
    near,
    node,
    nominee,
    on_nodes,
    pod,
    spread,
    storage_class,
    table,
    term,
    uses,
    volume,
)

WEB, DB = {"app": "web"}, {"app": "db"}
ELSEWHERE = {"namespace": "other"}
DRIVER = "csi.example.com"


def judged(cases, reason):
    """A test that the cases' other nodes are rejected, and for this reason."""

    @table(("others", "candidate", "fitting"), cases)
    def test(others, candidate, fitting):
        cluster, parsed = cluster_of(*others), parse_pod(candidate)
        mask, verdicts = rules.feasible(parsed, cluster), rules.verdicts(parsed, cluster)
        assert "".join(name for name in "abc" if mask[cluster.slot[name]]) == fitting
        for name, reasons in verdicts.items():
            assert not reasons if name in fitting else any(reason in each for each in reasons)

    return test


test_resources = judged(
    {
        "an exact fit": ([pod("x", "a", cpu="3"), pod("y", "b", cpu="3001m")], pod(cpu="1"), "ac"),
        "an ended pod takes nothing": ([pod("x", "a", cpu="4", status={"phase": "Failed"})], pod(cpu="1"), "abc"),
        "a terminating pod counts": ([pod("x", "a", cpu="4", metadata=being_deleted())], pod(cpu="1"), "bc"),
        "zero is not checked on an overcommitted node": ([pod("x", "a", cpu="9")], pod(), "abc"),
        "a resource that a node lacks": (
            [node("b", allocatable={"x.io/gpu": 1})],
            pod(containers=[container(**{"x.io/gpu": 1})]),
            "b",
        ),
        "huge requests do not wrap round": ([pod(f"x{i}", "a", cpu="1e29") for i in range(20)], pod(cpu="1"), "bc"),
        "a nominee of equal priority": ([nominee("x", "a", cpu="4")], pod(cpu="1"), "bc"),
        "a nominee of lower priority": ([nominee("x", "a", cpu="4")], pod(cpu="1", priority=1), "abc"),
        "its own nomination": ([nominee("p", "a", cpu="4")], pod(cpu="4"), "abc"),
    },
    "Insufficient",
)
test_pod_slots = judged({"full": ([node("a", allocatable={"pods": 1}), pod("x", "a")], pod(), "bc")}, "Too many pods")


def tainted(effect="NoSchedule"):
    return [node("a", taints=[{"key": "k", "value": "5", "effect": effect}])]


test_taints = judged(
    {
        "NoSchedule": (tainted(), pod(), "bc"),
        "NoExecute": (tainted("NoExecute"), pod(), "bc"),
        "PreferNoSchedule": (tainted("PreferNoSchedule"), pod(), "abc"),
        "an equal value, unquoted": (tainted(), pod(tolerations=[{"key": "k", "value": 5}]), "abc"),
        "another value": (tainted(), pod(tolerations=[{"key": "k", "value": "6"}]), "bc"),
        "another effect": (tainted(), pod(tolerations=[{"operator": "Exists", "effect": "NoExecute"}]), "bc"),
        "tolerate everything": (tainted(), pod(tolerations=[{"operator": "Exists"}]), "abc"),
        "Gt is off": (tainted(), pod(tolerations=[{"key": "k", "operator": "Gt", "value": "1"}]), "bc"),
    },
    "untolerated taint",
)
CORDONED = [node("a", unschedulable=True)]
test_cordon = judged(
    {
        "cordoned": (CORDONED, pod(), "bc"),
        "tolerated": (
            CORDONED,
            pod(tolerations=[{"key": "node.kubernetes.io/unschedulable", "operator": "Exists"}]),
            "abc",
        ),
    },
    "were unschedulable",
)


def where(*requirement):
    return {"matchExpressions": [expression(*requirement)]}


SIZED = [node("a", {"size": "10"}), node("b", {"size": "big"})]
test_node_affinity = judged(
    {
        "a selector": ([], pod(nodeSelector={ZONE: "east"}), "ab"),
        "a selector and a term": (
            [],
            pod(nodeSelector={ZONE: "east"}, affinity=on_nodes(where(ZONE, "In", "west"))),
            "",
        ),
        "either term": (SIZED, pod(affinity=on_nodes(where(ZONE, "Exists"), where("size", "In", "big"))), "bc"),
        "NotIn passes without the label": (SIZED, pod(affinity=on_nodes(where("size", "NotIn", "big"))), "ac"),
        "Gt needs a number": (SIZED, pod(affinity=on_nodes(where("size", "Gt", "9"))), "a"),
        "Lt is strict": (SIZED, pod(affinity=on_nodes(where("size", "Lt", "10"))), ""),
        "by name": ([], pod(affinity=on_nodes({"matchFields": [expression("metadata.name", "NotIn", "b")]})), "ac"),
        "an empty term": ([], pod(affinity=on_nodes({})), ""),
        "no terms": ([], pod(affinity=on_nodes()), ""),
        "an unparsable term": ([], pod(affinity=on_nodes(where(ZONE, "Like", "e"), where(ZONE, "In", "west"))), "c"),
    },
    "node affinity/selector",
)
test_declared_features = judged(
    {
        "user namespaces on the host's network": (
            [node("b", status={"declaredFeatures": ["UserNamespacesHostNetworkSupport"]})],
            pod(hostNetwork=True, hostUsers=False),
            "b",
        )
    },
    "required features",
)


def listening(**port):
    return [container() | {"ports": [{"hostPort": 80} | port]}]


test_host_ports = judged(
    {
        "the same port": ([pod("x", "a", containers=listening())], pod(containers=listening()), "bc"),
        "another protocol": ([pod("x", "a", containers=listening())], pod(containers=listening(protocol="UDP")), "abc"),
        "one address against all": (
            [pod("x", "a", containers=listening())],
            pod(containers=listening(hostIP="::")),
            "bc",
        ),
        "two addresses": (
            [pod("x", "a", containers=listening(hostIP="::1"))],
            pod(containers=listening(hostIP="::")),
            "abc",
        ),
        "a plain init container": ([pod("x", "a", initContainers=listening())], pod(containers=listening()), "abc"),
    },
    "free ports",
)
TEAM = manifest("Namespace", "other", {"labels": {"team": "x"}})
test_pod_affinity = judged(
    {
        "the same zone": ([pod("x", "a", WEB)], pod(affinity=near(term(ZONE))), "ab"),
        "nobody to follow": ([], pod(affinity=near(term())), ""),
        "the first of its kind still needs the key": ([node("a")], pod(labels=WEB, affinity=near(term(ZONE))), "bc"),
        "one pod must match all terms": (
            [pod("x", "a", WEB), pod("y", "a", DB)],
            pod(affinity=near(term(), term(app="db"))),
            "",
        ),
        "another namespace": ([pod("x", "a", WEB, ELSEWHERE)], pod(affinity=near(term())), ""),
        "a namespace selector": (
            [pod("x", "a", WEB, ELSEWHERE), pod("y", "b", WEB), TEAM],
            pod(affinity=near(term(namespaceSelector={"matchLabels": {"team": "x"}}))),
            "a",
        ),
        "a nominee satisfies nobody": ([nominee("x", "a", labels=WEB)], pod(affinity=near(term())), ""),
    },
    "pod affinity rules",
)
test_pod_anti_affinity = judged(
    {
        "the same zone": ([pod("x", "a", WEB)], pod(affinity=apart(term(ZONE))), "c"),
        "nodes without the key": ([node("a"), node("b"), pod("x", "a", WEB)], pod(affinity=apart(term(ZONE))), "abc"),
        "symmetry": ([pod("x", "c", affinity=apart(term(ZONE)))], pod(labels=WEB), "ab"),
        "the holder's namespace": ([pod("x", "c", None, ELSEWHERE, affinity=apart(term()))], pod(labels=WEB), "abc"),
        "all namespaces": ([pod("x", "a", WEB, ELSEWHERE)], pod(affinity=apart(term(namespaceSelector={}))), "bc"),
        "a null selector": ([pod("x", "a", WEB)], pod(affinity=apart(term(labelSelector=None))), "abc"),
        "beside a term that is not understood": (
            [pod("x", "c", affinity=apart(term(ZONE, maxPods=2), term()))],
            pod(labels=WEB),
            "ab",
        ),
        "a soft term that is not understood": ([], pod(affinity=leaning("podAntiAffinity", 1, term(maxPods=2))), "abc"),
        "matchLabelKeys": (
            [pod("x", "a", WEB | {"v": "1"}), pod("y", "b", WEB | {"v": "2"})],
            pod(labels={"v": "2"}, affinity=apart(term(matchLabelKeys=["v", "absent"]))),
            "ac",
        ),
        "a nominee bars its node, not its zone": (
            [nominee("x", "a", labels=WEB)],
            pod(affinity=apart(term(ZONE))),
            "bc",
        ),
    },
    "anti-affinity rules",
)


def spreading(**fields):
    return pod(labels=WEB, topologySpreadConstraints=spread(**fields))


ONE_EACH = [pod("x", "a", WEB), pod("y", "c", WEB)]
WEST_TAINTED = [node("c", {ZONE: "west"}, taints=[{"key": "k", "effect": "NoSchedule"}]), pod("x", "a", WEB)]
test_topology_spread = judged(
    {
        "the emptier zone": ([pod("x", "a", WEB)], spreading(), "c"),
        "a larger skew": ([pod("x", "a", WEB)], spreading(maxSkew=2), "abc"),
        "a pod that does not count itself": ([pod("x", "a", WEB)], pod(topologySpreadConstraints=spread()), "abc"),
        "a terminating pod": ([pod("x", "a", WEB, being_deleted())], spreading(), "abc"),
        "a node without the key": ([node("a")], spreading(), "bc"),
        "an empty selector": ([pod("x", "a", WEB)], spreading(labelSelector={}), "abc"),
        "too few domains": (ONE_EACH, spreading(minDomains=3), ""),
        "a nominee counts on its node": ([nominee("x", "a", labels=WEB)], spreading(), "bc"),
    },
    "topology spread",
)
test_spread_policies = judged(
    {
        "a tainted zone holds the minimum down": (WEST_TAINTED, spreading(), ""),
        "unless taints are honoured": (WEST_TAINTED, spreading(nodeTaintsPolicy="Honor"), "ab"),
    },
    "node(s)",
)

BOUND = claim(bound_to="pv")
USER = pod(volumes=uses("data"))
test_bound_volumes = judged(
    {
        "node affinity": ([BOUND, volume(on="b")], USER, "b"),
        "zone labels": ([BOUND, volume(labels={ZONE: "west__north"})], USER, "c"),
        "a node with no zone": ([node("a"), BOUND, volume(labels={ZONE: "west"})], USER, "ac"),
    },
    "olume",
)
LOCAL = [storage_class(), claim()]
WEST_ONLY = [{"matchLabelExpressions": [{"key": ZONE, "values": ["west"]}]}]
test_volume_binding = judged(
    {
        "a free volume": ([*LOCAL, volume(on="a")], USER, "a"),
        "too small": ([*LOCAL, volume(size="1G")], USER, ""),
        "released": ([*LOCAL, volume(phase="Released")], USER, ""),
        "another's": ([*LOCAL, volume(claimRef={"namespace": "default", "name": "x"})], USER, ""),
        "set aside for it": (
            [*LOCAL, volume("any"), volume(on="b", claimRef={"namespace": "default", "name": "data"})],
            USER,
            "b",
        ),
        "two claims need two volumes": (
            [*LOCAL, claim("more"), volume("1", "a"), volume("2", "b"), volume("3", "b")],
            pod(volumes=uses("data", "more")),
            "b",
        ),
        "provisioned": ([storage_class(DRIVER, allowedTopologies=WEST_ONLY), claim(), volume(on="a")], USER, "ac"),
        "a selected node pins": ([storage_class(DRIVER), claim(annotations={SELECTED_NODE: "b"})], USER, "b"),
    },
    "available persistent volumes",
)


def room(**fields):
    capacity = manifest(
        "CSIStorageCapacity", "x", storageClassName="disks", nodeTopology={"matchLabels": {ZONE: "east"}}, **fields
    )
    return [storage_class(DRIVER), claim(), manifest("CSIDriver", DRIVER, spec={"storageCapacity": True}), capacity]


test_storage_capacity = judged(
    {
        "room in one zone": (room(capacity="1Gi"), USER, "ab"),
        "the largest volume decides": (room(capacity="9Gi", maximumVolumeSize="1G"), USER, ""),
    },
    "enough free storage",
)
SOLE = [claim(bound_to="pv", accessModes=["ReadWriteOncePod"]), volume()]
test_read_write_once_pod = judged(
    {"unused": (SOLE, USER, "abc"), "in use": ([*SOLE, pod("x", "a", volumes=uses("data"))], USER, "")},
    "ReadWriteOncePod",
)
ONE_SLOT = [
    manifest("CSINode", "a", spec={"drivers": [{"name": DRIVER, "allocatable": {"count": 1}}]}),
    *(volume(name, csi={"driver": DRIVER, "volumeHandle": name}) for name in ("pv", "other")),
    BOUND,
    claim("other", bound_to="other"),
]
LEFT_OVER = manifest(
    "VolumeAttachment", "x", spec={"attacher": DRIVER, "nodeName": "a", "source": {"persistentVolumeName": "other"}}
)
test_attach_limits = judged(
    {
        "full": ([*ONE_SLOT, pod("x", "a", volumes=uses("other"))], USER, "bc"),
        "a shared volume is free": ([*ONE_SLOT, pod("x", "a", volumes=uses("data"))], USER, "abc"),
        "a leftover attachment": ([*ONE_SLOT, LEFT_OVER], USER, "bc"),
        "but not of a built-in type": ([*ONE_SLOT, volume("other", cinder={"volumeID": "x"}), LEFT_OVER], USER, "abc"),
        "a nominee's volume": ([*ONE_SLOT, nominee("x", "a", volumes=uses("other"))], USER, "bc"),
        "an unbound claim": ([*ONE_SLOT, storage_class(DRIVER), claim("new")], pod(volumes=uses("data", "new")), "bc"),
    },
    "max volume count",
)
test_missing_driver = judged(
    {"opted in": ([*ONE_SLOT, manifest("CSIDriver", DRIVER, spec={"preventPodSchedulingIfMissing": True})], USER, "a")},
    "not installed",
)


def sharing(kind, first, second, **source):
    def volumes(read_only):
        return [{"name": "v", kind: source | {"readOnly": read_only}}]

    return [pod("x", "a", volumes=volumes(first))], pod(volumes=volumes(second))


test_disk_conflicts = judged(
    {
        "two readers": (*sharing("gcePersistentDisk", True, True, pdName="d"), "abc"),
        "a reader and a writer": (*sharing("iscsi", True, False, iqn="d"), "bc"),
        "a writer and a reader": (*sharing("rbd", False, True, image="d", monitors=["m"]), "bc"),
        "EBS never": (*sharing("awsElasticBlockStore", True, True, volumeID="d"), "bc"),
    },
    "no available disk",
)

EPHEMERAL = pod(volumes=[{"name": "tmp", "ephemeral": {}}])
LATER = "requiredDuringSchedulingRequiredDuringExecution"


@table(
    ("others", "candidate", "reason", "words"),
    {
        "gates": ([], pod(schedulingGates=[{"name": "quota"}]), names.SCHEDULING_GATED, "quota"),
        "resource claims": ([], pod(resourceClaims=[{"name": "gpu"}]), names.UNSUPPORTED, "spec.resourceClaims"),
        "pod groups": ([], pod(workloadRef={"name": "g"}), names.UNSUPPORTED, "pod groups"),
        "older pod groups": ([], pod(workloadRef={"name": "g"}), names.UNSUPPORTED, "pod groups"),
        "a new kind of affinity": ([], pod(affinity={"nodeAffinity": {LATER: {}}}), names.UNSUPPORTED, LATER),
        "a new field in a term": ([], pod(affinity=apart(term(maxPods=2))), names.UNSUPPORTED, "maxPods"),
        "a new spread policy": ([], spreading(whenUnsatisfiable="Evict"), names.UNSUPPORTED, "'Evict'"),
        "a new operator": ([], spreading(labelSelector=where("app", "Like", "w")), names.UNSUPPORTED, "'Like'"),
        "no claim": ([], USER, names.UNSCHEDULABLE, '0/3 nodes are available: persistentvolumeclaim "data" not found.'),
        "no volume": ([BOUND], USER, names.UNSCHEDULABLE, 'persistentvolume "pv" not found'),
        "a lost claim": ([claim(bound_to="pv", phase="Lost")], USER, names.UNSCHEDULABLE, "non-existent"),
        "a deleted claim": ([claim(metadata=being_deleted())], USER, names.UNSCHEDULABLE, "is being deleted"),
        "no such class": ([claim()], USER, names.UNSCHEDULABLE, "unbound immediate"),
        "an ephemeral claim to come": ([], EPHEMERAL, names.UNSCHEDULABLE, "ephemeral volume controller"),
        "another's ephemeral claim": ([claim("p-tmp")], EPHEMERAL, names.UNSCHEDULABLE, "pod is not owner"),
    },
)
def test_refusals(others, candidate, reason, words):
    cluster, parsed = cluster_of(*others), parse_pod(candidate)
    found, message = rules.refusal(parsed, cluster)
    assert found == reason
    assert words in message
    assert not rules.feasible(parsed, cluster).any()
    assert all(rules.verdicts(parsed, cluster).values())


def test_the_summary_counts_each_node_under_its_first_rule():
    cluster = cluster_of(*tainted(), node("b", allocatable={"memory": "1"}))
    candidate = parse_pod(pod(containers=[container(cpu="5", memory="1Gi")]))
    assert rules.summary(candidate, cluster) == (
        "0/3 nodes are available: 1 Insufficient memory, 1 node(s) had untolerated taint(s), 2 Insufficient cpu."
    )
    assert rules.verdicts(candidate, cluster)["a"] == ["node(s) had untolerated taint(s)", "Insufficient cpu"]


def test_a_cluster_with_no_nodes():
    cluster, candidate = World([]).cluster(), parse_pod(spreading())
    assert not rules.feasible(candidate, cluster).any()
    assert rules.summary(candidate, cluster) == "no nodes available to schedule pods"


def test_the_pool_ignores_other_pods_and_is_shared():
    cluster = cluster_of(node("a", allocatable={"cpu": "1"}), pod("x", "b", cpu="4"))
    first, second = (rules.eligible(parse_pod(pod(name, labels={"index": name}, cpu="2")), cluster) for name in "pq")
    assert first.tolist() == [False, True, True]
    assert first is second
    with pytest.raises(ValueError, match="read-only"):
        first[0] = True


def test_still_fits_leaves_out_the_rules_that_depend_on_order():
    cluster = cluster_of(pod("x", "a", WEB), pod("y", "b", cpu="4"))
    candidate = parse_pod(pod(labels=WEB, cpu="1", affinity=near(term(app="db")), topologySpreadConstraints=spread()))
    assert [rules.still_fits(candidate, cluster, slot) for slot in range(3)] == [True, False, True]
    companion = parse_pod(pod("z", labels=DB))
    assert [selector.matches(companion, cluster) for selector in rules.order_selectors(candidate)] == [True, False]
