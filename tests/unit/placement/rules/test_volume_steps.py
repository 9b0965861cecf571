from evenload.placement.labels import ZONE
from evenload.placement.pod import parse_pod
from evenload.placement.volumes import SELECTED_NODE, volume_progress, volume_steps
from tests.oracle.compare import feasible_names
from tests.unit.placement.rules.builders import (
    apart,
    claim,
    cluster_of,
    near,
    pod,
    spread,
    storage_class,
    table,
    term,
    uses,
    volume,
)

USER = parse_pod(pod(volumes=uses("data")))
RIVAL = parse_pod(pod("rival", volumes=uses("more")))
SELECTED = claim(annotations={SELECTED_NODE: "a"})
PROVISIONED = [storage_class("csi.example.com"), claim()]
STATIC = [storage_class(), claim(), volume(on="a")]


def test_a_bound_claim_needs_no_step():
    assert volume_steps(USER, cluster_of(claim(bound_to="pv"), volume()), "a") == ()


def test_the_smallest_volume_that_the_node_reaches_is_taken():
    volumes = [volume("large", "a", "9Gi"), volume("small", "a", "2Gi"), volume("far", "b"), volume("tiny", "a", "1Mi")]
    (step,) = volume_steps(USER, cluster_of(*PROVISIONED, *volumes), "a")
    assert (step.claim, step.volume, step.node, step.written) == ("data", "small", None, False)
    assert step.claim_uid == claim()["metadata"]["uid"]


def test_a_claim_listed_twice_gets_one_step():
    steps = volume_steps(parse_pod(pod(volumes=uses("data", "data"))), cluster_of(*PROVISIONED, volume()), "a")
    assert [step.volume for step in steps] == ["pv"]


def test_a_step_that_an_earlier_leader_wrote_is_still_waited_for():
    (step,) = volume_steps(USER, cluster_of(*PROVISIONED, SELECTED), "a")
    assert (step.node, step.written) == ("a", True)


def test_a_chosen_pod_keeps_its_volume_from_others_until_it_is_removed():
    cluster = cluster_of(*STATIC, claim("more"))
    cluster.add_pod(USER, "a")
    assert (feasible_names(RIVAL, cluster), feasible_names(USER, cluster)) == (set(), {"a"})
    cluster.nominate(USER, "a", volume_steps(USER, cluster, "a"))
    assert (feasible_names(RIVAL, cluster), feasible_names(USER, cluster)) == (set(), {"a"})
    cluster.remove_pod(USER.uid)
    cluster.remove_pod(USER.uid)
    assert feasible_names(RIVAL, cluster) == {"a"}


def test_pods_that_share_a_new_claim_go_to_one_node():
    cluster = cluster_of(*PROVISIONED)
    cluster.add_pod(USER, "b")
    assert feasible_names(parse_pod(pod("twin", volumes=uses("data"))), cluster) == {"b"}


@table(
    ("spec", "fitting"),
    {
        "its room is kept from any priority": ({"cpu": "1", "priority": 9}, {"b", "c"}),
        "it counts in its whole zone": ({"affinity": apart(term(ZONE))}, {"c"}),
        "it counts for spread": ({"topologySpreadConstraints": spread()}, {"c"}),
        "the first of its kind must join it": ({"affinity": near(term(ZONE))}, {"a", "b"}),
        "nobody else may rely on it": ({"labels": {}, "affinity": near(term(ZONE))}, set()),
    },
)
def test_a_pod_that_waits_for_its_volume(spec, fitting):
    cluster, waiting = cluster_of(*PROVISIONED), parse_pod(pod(labels={"app": "web"}, cpu="4", volumes=uses("data")))
    cluster.nominate(waiting, "a", volume_steps(waiting, cluster, "a"))
    assert feasible_names(parse_pod(pod("q", **{"labels": {"app": "web"}} | spec)), cluster) == fitting


@table(
    ("start", "events", "progress"),
    {
        "not shown yet": (PROVISIONED, [claim(metadata={"labels": {"touched": "yes"}})], "waiting"),
        "selected": (PROVISIONED, [SELECTED], "waiting"),
        "the provisioner gives up": (PROVISIONED, [SELECTED, claim()], "failed"),
        "it gave up on an earlier try": ([*PROVISIONED, SELECTED, claim()], [], "waiting"),
        "another node was selected": (PROVISIONED, [claim(annotations={SELECTED_NODE: "b"})], "failed"),
        "bound before the volume shows": (PROVISIONED, [claim(bound_to="pv")], "waiting"),
        "provisioned": (PROVISIONED, [claim(bound_to="pv"), volume(on="a")], "bound"),
        "provisioned out of reach": (PROVISIONED, [claim(bound_to="pv"), volume(on="b")], "failed"),
        "the claim was made anew": (PROVISIONED, [claim(metadata={"uid": "new"})], "failed"),
        "pre-bound": (STATIC, [volume(on="a", claimRef={"namespace": "default", "name": "data"})], "waiting"),
        "taken by another claim": (STATIC, [volume(on="a", claimRef={"namespace": "default", "name": "x"})], "failed"),
        "bound": (STATIC, [claim(bound_to="pv")], "bound"),
    },
)
def test_progress(start, events, progress):
    cluster = cluster_of(*start)
    steps = volume_steps(USER, cluster, "a")
    cluster.nominate(USER, "a", steps)
    for event in events:
        cluster.set_object(event)
    assert volume_progress(steps, cluster) == progress


def test_steps_fail_when_their_node_goes():
    cluster = cluster_of(*STATIC)
    steps = volume_steps(USER, cluster, "a")
    cluster.remove_node("a")
    assert volume_progress(steps, cluster) == "failed"
