"""Two replicas, and every way in which one takes over from the other."""

import math
import time

import pytest

from evenload import names
from tests.cluster import objects
from tests.cluster.deployment import LEASE
from tests.cluster.fault_proxy import Fault
from tests.cluster.processes import wait_for
from tests.kube.operator.scene import INVENTORY_PODS, LOADS, node_of, on, succeeded

SHORT_LEASE = "--lease-duration=4s"


def start_pair(start, *flags, leader_at=None, standby_at=None):
    leader = start(*flags, server=leader_at)
    leader.await_leading(len(LOADS))
    standby = start(*flags, server=standby_at)
    standby.await_ready()
    return leader, standby


def test_a_leader_that_stops_finishes_its_writes_and_hands_over(scene, start):
    # With so long a lease, only its release lets the standby in.
    leader, standby = start_pair(start, "--lease-duration=10m", leader_at=scene.proxy.url)
    assert standby.metric("evenload_leader") == 0
    assert standby.metric("evenload_level_ratio") is None
    stuck = scene.submit("stuck", cpu="100")
    scene.event(stuck, "FailedScheduling")
    events = scene.hold("POST", "/events", math.inf)
    earlier = scene.all_bound(scene.submit_many(30))
    binding = scene.hold("POST", "/binding")
    last = scene.submit("last")
    scene.hit(binding)

    leader.process.popen.terminate()
    wait_for(lambda: leader.metric("evenload_leader") == 0, "the leader to step down")
    assert scene.evenload.leader() == leader.identity
    binding.until.set()
    scene.all_bound([last, scene.submit("next")])
    assert scene.evenload.leader() == standby.identity
    events.until.set()
    assert leader.process.popen.wait(30) == 0
    assert all(scene.events(pod, "Scheduled") for pod in [*earlier, last])
    assert len(scene.events(stuck, "FailedScheduling")) == 1


def test_a_standby_takes_over_from_a_killed_leader_only_with_its_last_bindings(scene, start):
    leader, standby = start_pair(start, SHORT_LEASE, standby_at=scene.proxy.url)
    blocker = scene.submit("blocker", memory="60Gi", nodeName="a", schedulerName="other")
    scene.cordon("b")
    pod = scene.submit("p", memory="40Gi", affinity=on("a", "b"))
    scene.waits(pod)
    # The standby sees the pod and the cordon lifted, but not the pod that the leader puts on that node.
    wait_for(lambda: scene.proxy.hang_watches(INVENTORY_PODS), "the standby's watch")
    leader_only = scene.submit("unseen", memory="40Gi", affinity=on("b"), tolerations=[{"operator": "Exists"}])
    assert node_of(scene.bound(leader_only)) == "b"
    leader.process.kill()
    scene.client.patch("/api/v1/nodes/b", {"spec": {"unschedulable": None}})

    standby.await_leading()
    scene.waits(pod, text="2 Insufficient memory")
    scene.delete(blocker)
    assert node_of(scene.bound(pod)) == "a"


def test_a_leader_paused_past_its_lease_binds_nothing_when_it_wakes(scene, start):
    flags = SHORT_LEASE, "--bind-concurrency=1", "--linger=200ms", "--max-linger=2s"
    leader, standby = start_pair(start, *flags, leader_at=scene.proxy.url)
    first = scene.hold("POST", "/binding")
    pods = scene.submit_many(6)
    scene.hit(first)
    wait_for(lambda: leader.metric("evenload_reservations") == 6, "the leader to decide them all")
    leader.process.freeze()
    standby.process.freeze()  # so that the pods are still unbound, and the Lease unchanged, when the leader wakes
    first.until.set()
    renewal = scene.proxy.seen("PUT", "/leases/")[-1].time
    wait_for(lambda: time.monotonic() > renewal + 4, "the lease to run out")
    cut_off = scene.proxy.inject(Fault(".*", "/leases/", math.inf, status=503))
    leader.process.thaw()
    wait_for(lambda: "lost Lease" in leader.process.output(), "the leader to notice")
    scene.hit(cut_off)
    assert len(scene.proxy.seen("POST", "/binding")) == 1

    standby.process.thaw()
    scene.all_bound(pods)
    assert len(scene.proxy.seen("POST", "/binding")) == 1

    scene.proxy.heal()  # the old leader is a standby now, and can lead again
    assert standby.process.stop() == 0
    scene.bound(scene.submit("again"))
    assert scene.evenload.leader() == leader.identity


def test_the_lease_is_kept_while_every_binding_is_stuck_and_when_it_is_deleted(scene, start):
    leader = start(SHORT_LEASE, server=scene.proxy.url)
    leader.await_leading(len(LOADS))
    stuck = scene.hold("POST", "/binding", math.inf)
    pods = scene.submit_many(100)
    scene.hit(stuck, 32)
    scene.proxy.requests.clear()
    wait_for(lambda: len(scene.proxy.seen("PUT", "/leases/")) >= 3, "three renewals")
    scene.proxy.heal()
    scene.all_bound(pods)

    scene.proxy.inject(Fault("PUT", "/leases/", lose_reply=True))
    scene.client.delete(LEASE)
    wait_for(lambda: scene.client.items(LEASE.rpartition("/")[0]), "the Lease to be made again")
    scene.bound(scene.submit("after"))
    assert scene.evenload.leader() == leader.identity
    assert "lost Lease" not in leader.process.output()


def test_nothing_is_decided_before_every_list_is_complete(scene, start):
    claims = scene.proxy.inject(Fault("GET", "/persistentvolumeclaims", math.inf, status=503))
    pod = scene.submit("p")
    operator = start(server=scene.proxy.url)
    scene.hit(claims, 4)
    assert operator.get("/healthz")
    assert not operator.get("/readyz")
    assert scene.evenload.leader() is None
    assert node_of(scene.now(pod)) is None
    scene.proxy.heal()
    scene.bound(pod, names.CONSENSUS)


def test_a_new_leader_estimates_from_what_finished_pods_used(scene, start):
    def of_job(name, **fields):
        pod = objects.pod(name, affinity=on("a"), **fields)
        owner = {"apiVersion": "batch/v1", "kind": "Job", "name": "render", "uid": "1", "controller": True}
        pod["metadata"]["ownerReferences"] = [owner]
        return scene.client.create(pod)

    used = {names.USED_CYCLES: "240000000000", names.USED_CPU_SECONDS: "96"}
    scene.client.set_status(of_job("first", nodeName="a", annotations=used), succeeded(24))
    operator = start()
    wait_for(lambda: "recalled the usage" in operator.process.output(), "the finished pods to be read")
    # Node a has 1,200G cycles in a horizon. Going by its request alone, the pod would need 15G, as the agent does.
    assert float(scene.bound(of_job("second"))["metadata"]["annotations"][names.LEVEL]) == pytest.approx(
        (240 + 15) / 1200, abs=0.005
    )
