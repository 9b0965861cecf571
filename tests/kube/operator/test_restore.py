"""etcd goes back to a backup under a running operator."""

import time

from tests.cluster.deployment import LEASE
from tests.cluster.processes import wait_for
from tests.kube.operator.scene import LOADS, node_of, on


def test_after_a_restore_it_goes_by_what_the_cluster_holds_then(scene, start):
    operator = start("--lease-duration=4s", "--watch-timeout=2s")
    operator.await_leading(len(LOADS))
    blocker = scene.submit("blocker", memory="60Gi", nodeName="a", schedulerName="other")
    rewound = scene.submit("rewound", memory="10Gi", affinity=on("a"))
    scene.waits(rewound)
    backup = scene.evenload.plane.back_up()
    scene.delete(blocker)
    scene.bound(rewound)
    scene.submit("ghost", memory="60Gi", nodeName="b", schedulerName="other")
    renewed = scene.client.get(LEASE)["spec"]["renewTime"]
    wait_for(lambda: scene.client.get(LEASE)["spec"]["renewTime"] != renewed, "a renewal that the backup lacks")

    # The harder case: with the versions past ours again, no watch can tell. test_parts.py has the other.
    scene.evenload.plane.restore(backup, bump=300)
    assert node_of(scene.bound(scene.submit("new", memory="10Gi", affinity=on("b")))) == "b"
    assert node_of(scene.now(rewound)) is None
    scene.delete(blocker)
    scene.bound(rewound)
    assert operator.process.output().count("restored from a backup") == 1
    assert operator.metric("evenload_certificate_expiry_timestamp_seconds", file="tls.crt") > time.time()
    assert operator.process.stop() == 0
