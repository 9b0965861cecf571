"""etcd goes back to a backup under a running operator."""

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
    scene.all_bound(scene.submit_many(100, cpu="1m", memory="1Mi"))

    scene.evenload.plane.restore(backup)
    assert node_of(scene.bound(scene.submit("new", memory="10Gi", affinity=on("b")))) == "b"
    assert node_of(scene.now(rewound)) is None
    scene.delete(blocker)
    scene.bound(rewound)
    assert operator.process.output().count("restored from a backup") == 1
    assert operator.process.stop() == 0
