"""Memory, devices and images, beside CPU."""

import pytest

from tests.unit.scheduling.fleet import (
    GPU,
    either_way,
    pods,
    settle,
    submit,
    with_image,
    with_more,
    with_status,
)
from tests.unit.scheduling.scene import Scene, node, pod

KVM = "devices.kubevirt.io/kvm"


@pytest.mark.parametrize("memory", [16, 64, 256])
def test_a_node_whose_memory_is_nearly_all_requested_is_passed_over(memory):
    scene = Scene([node(name, memory=f"{memory}Gi") for name in ("full", "empty")], {"full": 0.4, "empty": 0.408})
    settle(scene, "full", pod("big", requests={"memory": f"{0.91 * memory}Gi"}))
    settle(scene, "empty", pod("tiny", requests={"memory": f"{0.004 * memory}Gi"}))
    scene.submit(*pods(1, "100m", requests={"memory": "1Gi"}))
    assert scene.counts() == {"empty": 1}


def three_nodes():
    return Scene([node(name, 8, memory="32Gi") for name in "abc"], {"a": 1.6, "b": 2.56, "c": 2.8})


@either_way
def test_pods_that_need_much_memory_do_not_fill_the_coolest_node(singly):
    scene = three_nodes()
    submit(scene, pods(6, "100m", requests={"memory": "5Gi"}), singly)
    assert len(scene.placed()) == 6
    assert max(scene.counts().values()) == 3


def test_pods_with_modest_memory_go_by_cpu_alone():
    scene = three_nodes()
    scene.submit(*pods(6, "100m", requests={"memory": "1Gi"}))
    assert scene.counts() == {"a": 6}


def test_a_pod_that_needs_mostly_cpu_takes_the_cpu_beside_full_memory():
    scene = three_nodes()
    settle(scene, "a", pod("big", requests={"memory": "28Gi"}))
    scene.submit(*pods(1, "2", requests={"memory": "128Mi"}))
    assert scene.counts() == {"a": 1}


@either_way
@pytest.mark.parametrize("gpus", [1, 2, 4, 8])
def test_cpu_is_kept_beside_the_last_free_gpu(gpus, singly):
    scene = Scene([with_more(node("gpu", 16), **{GPU: gpus}), node("plain", 16)], {"gpu": 1, "plain": 6})
    settle(scene, "gpu", pod("trainer", requests={"cpu": "6", GPU: str(gpus - 1)}))
    settle(scene, "plain", pod("other", requests={"cpu": "6"}))
    submit(scene, pods(3, "2", owner=("Job", "build")), singly)
    scene.submit(pod("late", requests={"cpu": "6", GPU: "1"}), after=1)
    assert scene.placed()["late"] == "gpu"


def test_memory_is_kept_beside_a_free_gpu():
    scene = Scene([with_more(node("gpu", 16), **{GPU: 1}), node("plain", 16)], {"plain": 4})
    scene.submit(*pods(1, "100m", requests={"memory": "30Gi"}))
    scene.submit(pod("late", requests={"memory": "48Gi", GPU: "1"}))
    assert scene.placed() == {"p0": "plain", "late": "gpu"}


def test_a_node_whose_gpus_are_all_taken_is_a_node_like_any():
    scene = Scene([with_more(node("gpu", 16), **{GPU: 1}), node("plain", 16)])
    settle(scene, "gpu", pod("trainer", requests={GPU: "1"}))
    scene.submit(*pods(12, "2"))
    assert scene.counts() == {"gpu": 6, "plain": 6}


@either_way
def test_small_gpu_pods_leave_a_whole_node_for_a_large_one(singly):
    scene = Scene([with_more(node(name, 16), **{GPU: 4}) for name in "ab"])
    submit(scene, pods(4, "1", requests={GPU: "1"}), singly)
    scene.submit(pod("large", requests={"cpu": "4", GPU: "4"}))
    assert sorted(scene.counts().values()) == [1, 4]


@pytest.mark.parametrize(
    ("on_a", "on_b", "requests"),
    [({GPU: 4}, {GPU: 4}, {}), ({KVM: 1000}, {}, {}), ({KVM: 1000}, {KVM: 1000}, {KVM: "1"})],
    ids=["every node has it", "a counter that nobody asks for", "a counter is not packed"],
)
def test_a_resource_that_is_not_scarce_costs_no_evenness(on_a, on_b, requests):
    scene = Scene([with_more(node("a", 16), **on_a), with_more(node("b", 16), **on_b)], {"b": 4})
    scene.submit(*pods(8, "1", requests=requests))
    assert scene.counts() == {"a": 6, "b": 2}


def having(name, *images):
    return with_status(node(name), images=[{"names": [image], "sizeBytes": 2**28} for image in images])


@pytest.mark.parametrize(
    ("used", "tolerance", "chosen"), [(0.04, 0.02, "has"), (0.2, 0.02, "lacks"), (0.2, 0.1, "has"), (0.04, 0, "lacks")]
)
def test_an_image_counts_within_the_tolerance(used, tolerance, chosen):
    nodes = [having("lacks"), having("has", "docker.io/library/nginx:latest")]
    scene = Scene(nodes, {"has": used}, tolerance=tolerance)
    scene.submit(with_image(pod("p", 0.5), "nginx"))
    assert scene.placed() == {"p": chosen}


def test_pods_that_differ_only_in_their_images_each_find_their_own():
    scene = Scene([having("a", "example.com/one:1"), having("b", "example.com/two:1")])
    scene.submit(with_image(pod("two", 0.5), "example.com/two:1"), with_image(pod("one", 0.5), "example.com/one:1"))
    assert scene.placed() == {"one": "a", "two": "b"}


def test_a_change_of_images_counts_but_is_no_change_of_the_node():
    scene = Scene([having("a", "example.com/app:1"), having("b")], {"b": 0.04})
    version = scene.scheduler.cluster.table.version
    assert not scene.scheduler.cluster.set_node(having("a"))
    assert not scene.scheduler.cluster.set_node(having("b", "example.com/app:1"))
    scene.submit(with_image(pod("p", 0.5), "example.com/app:1"))
    assert scene.placed() == {"p": "b"}
    assert scene.scheduler.cluster.table.version == version
