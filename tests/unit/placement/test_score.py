"""The terms that read what only the operator or the storage objects know."""

import numpy as np
import pytest

from evenload.placement.errors import ObjectError
from evenload.placement.fitting.board import PodToPlace, Standing
from evenload.placement.fitting.choice import Limits
from evenload.placement.fitting.fit import fit
from evenload.placement.labels import HOSTNAME
from evenload.placement.node import parse_node
from evenload.placement.pod import parse_pod
from evenload.placement.spec.images import full_name
from tests.oracle.dice import manifest
from tests.unit.placement.rules.builders import (
    claim,
    cluster_of,
    container,
    node,
    pod,
    storage_class,
    table,
    uses,
    volume,
)
from tests.unit.scheduling.fleet import prefers

GIB = 2**30
LIMITS = Limits(ceiling=1.0, tolerance=0.02)


def hosts(cluster, *pods, heat=(0, 0, 0), limits=LIMITS, **known):
    """Each pod adds a tenth to one of the nodes a, b and c."""
    standing = Standing(
        np.full(3, 10.0), np.array(heat, float), np.zeros(3), np.ones(3), **{k: np.array(v) for k, v in known.items()}
    )
    board = fit(cluster, standing, [PodToPlace(parse_pod(each), 1.0) for each in pods], limits)
    return "".join(sorted(placement.node for placement in board.placements.values()))


def needing(memory, name="p", **spec):
    return pod(name, containers=[container(memory=memory)], **spec)


def test_a_sick_node_is_used_last():
    pods = [pod(f"p{n}") for n in range(4)]
    assert hosts(cluster_of(), *pods, heat=(0, 0.9, 0.8), sick=[True, False, False]) == "abcc"


def test_a_node_on_which_one_workload_fails_is_last_for_that_workload_alone():
    standing = Standing(np.full(3, 10.0), np.array([0, 0.5, 0.7]), np.zeros(3), np.ones(3))
    retry = PodToPlace(parse_pod(pod("retry")), 1.0, failed_on=frozenset(["a", "gone"]))
    board = fit(cluster_of(), standing, [PodToPlace(parse_pod(pod("other")), 1.0), retry], LIMITS)
    assert {task.pod.name: at.node for task, at in board.placements.items()} == {"other": "a", "retry": "b"}


def test_the_comfort_level_is_the_limits():
    wishful = pod(affinity=prefers("c"))
    assert hosts(cluster_of(), wishful, heat=(0, 0.1, 0.5)) == "c"
    assert hosts(cluster_of(), wishful, heat=(0, 0.1, 0.5), limits=Limits(1.0, 0.02, comfort=0.5)) == "a"


@table(
    ("used", "candidate", "host"),
    {
        "plenty everywhere": ((3, 1, 1), needing("512Mi"), "a"),
        "in use, though not requested": ((6, 1, 1), needing("512Mi"), "b"),
        "not measured": ((np.nan, 1, 1), needing("512Mi"), "a"),
        "a pod that requests none avoids a full node": ((7.5, 1, 1), pod(), "b"),
        "a wish beats memory that is filling": ((6, 1, 1), needing("512Mi", affinity=prefers("a")), "a"),
        "but not memory that is running out": ((7, 1, 1), needing("512Mi", affinity=prefers("a")), "b"),
        "the least full of the full": ((7.9, 7.8, 7.3), pod(), "c"),
    },
)
def test_measured_memory(used, candidate, host):
    assert hosts(cluster_of(), candidate, heat=(0.1, 0.2, 0.3), memory_used=np.array(used) * GIB) == host


def test_pods_of_one_bucket_add_to_the_measured_memory():
    pods = [needing("1Gi", f"p{n}", affinity=prefers("a")) for n in range(3)]
    assert hosts(cluster_of(), *pods, heat=(0, 0, 0.3), memory_used=[5.0 * GIB, 0, 0]) == "aab"


def room(on, size):
    topology = {"matchLabels": {HOSTNAME: on}}
    return manifest("CSIStorageCapacity", on, storageClassName="disks", nodeTopology=topology, capacity=size)


@pytest.mark.parametrize(("heat", "host"), [((0, 0.01, 0), "b"), ((0, 0.1, 0.01), "c")])
def test_a_claim_takes_the_free_volume_that_wastes_least(heat, host):
    volumes = [volume(on, on, size) for on, size in zip("abc", ("100Gi", "1Gi", "10Gi"), strict=True)]
    assert hosts(cluster_of(storage_class(), claim(), *volumes), pod(volumes=uses("data")), heat=heat) == host


def test_a_new_volume_goes_where_the_provisioner_has_most_room():
    driver = manifest("CSIDriver", "lvm", spec={"storageCapacity": True})
    rooms = room("a", "2Gi"), room("b", "10Gi"), room("c", "100Gi")
    cluster = cluster_of(storage_class("lvm"), driver, claim(), *rooms)
    assert hosts(cluster, pod(volumes=uses("data")), heat=(0, 0, 0.01)) == "c"


@pytest.mark.parametrize(
    ("written", "full"),
    [
        ("nginx", "docker.io/library/nginx:latest"),
        ("docker.io/nginx:1", "docker.io/library/nginx:1"),
        ("team/app:2", "docker.io/team/app:2"),
        ("localhost:5000/app", "localhost:5000/app:latest"),
        ("example.com/a/b:3@sha256:ff", "example.com/a/b@sha256:ff"),
    ],
)
def test_an_image_has_one_name(written, full):
    assert full_name(written) == full_name(full) == full


def test_a_pods_images_include_its_init_containers_and_volumes():
    parsed = parse_pod(
        pod(
            containers=[{"name": "c", "image": "x.io/main:1"}],
            initContainers=[{"name": "i", "image": "x.io/init:1"}, {"name": "j", "image": "x.io/main:1"}],
            volumes=[{"name": "v", "image": {"reference": "x.io/model:1"}}],
        )
    )
    assert parsed.images == ("x.io/init:1", "x.io/main:1", "x.io/model:1")


def test_the_images_of_a_node_that_has_gone_are_forgotten():
    images = [{"names": ["x.io/app:1", "x.io/app:1"], "sizeBytes": GIB}, {"names": ["x.io/pause:1"], "sizeBytes": 1000}]
    cluster = cluster_of(node("c", status={"images": images}))
    assert cluster.table.images.known(["x.io/app:1", "x.io/pause:1"]) == ["x.io/app:1"]
    cluster.remove_node("c")
    assert cluster.table.images.known(["x.io/app:1"]) == []


def test_a_bad_image_list_or_selector_is_named():
    with pytest.raises(ObjectError, match=r"Node a: status.images\[0\].names\[0\]: expected text"):
        parse_node(node("a", status={"images": [{"names": [[]], "sizeBytes": GIB}]}))
    with pytest.raises(ObjectError, match=r"Service default/web: spec.selector: expected a mapping"):
        cluster_of(manifest("Service", "web", spec={"selector": ["app"]}))
