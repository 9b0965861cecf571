"""A plan is weighed as a whole. Nodes have 4 cores."""

from dataclasses import replace

import pytest

from evenload import names
from tests.unit.scheduling.priorities import Scene, budget, members, pod

LOW, MID, HIGH = 0, 50, 100
HOUR = 3600
WEB = {"app": "web"}
JOB = {"restartPolicy": "Never"}
NATIVE = {"schedulingGroup": {"podGroupName": "g"}}


def by_zone(kind, app):
    term = {"labelSelector": {"matchLabels": {"app": app}}, "topologyKey": "zone"}
    return {kind: {"requiredDuringSchedulingIgnoredDuringExecution": [term]}}


def high(cpu):
    return [pod("high", cpu, HIGH)]


def high_group(count, cpu, **fields):
    return members("high", count, cpu=cpu, priority=HIGH, **fields)


def in_one_zone(count, cpu):
    return high_group(count, cpu, labels={"app": "high"}, affinity=by_zone("podAffinity", "high"))


def terminating(each, seconds):
    return replace(each, deleting=True, tenure=each.tenure._replace(gone_by=1000.0 + seconds))


def play(scene, newcomers):
    """The victims, once it is seen that their going lets all of the newcomers run."""
    scene.submit(*newcomers)
    victims = sorted(scene.api.victims)
    scene.end(*victims)
    assert (scene.placed().keys(), sorted(scene.api.victims)) == ({each.name for each in newcomers}, victims)
    return victims


G, H = members("g", 2, cpu=3, started=1), members("h", 2, cpu=3, started=2)
REPLICAS = [pod(f"replica{n}", 0.5, MID, started=n, owner=("ReplicaSet", "r")) for n in range(6)]


@pytest.mark.parametrize(
    ("running", "newcomers", "victims"),
    [
        pytest.param({"a": members("g", 4, 2), "b": [pod("mid", 4, MID)]}, high(1), ["g-3"], id="a spare member"),
        pytest.param(
            {"a": members("g", 4, 3), "b": [pod("x", 2), pod("y", 2)]}, high(2), ["y"], id="no more than are spare"
        ),
        pytest.param({"a": members("g", 2) + REPLICAS[:4]}, high(2), ["g-0", "g-1"], id="a group before higher pods"),
        pytest.param(
            {"a": members("g", 2, cpu=0.5) + REPLICAS},
            high(2),
            ["g-0", "g-1", "replica4", "replica5"],
            id="the same if some of those go too",
        ),
        pytest.param(
            {"a": [*members("g", 2, started=1), pod("x", started=2), pod("y", started=3)]},
            high(3),
            ["g-0", "g-1", "y"],
            id="the rest of a group that breaks anyway",
        ),
        pytest.param(
            {"a": G[:1], "b": H[:1], "c": G[1:], "d": [H[1], pod("fixed", 1, HIGH)]},
            high_group(2, 4),
            ["g-0", "g-1"],
            id="one group and not two",
        ),
        pytest.param(
            {"a": [pod("mid", 4, MID)], "b": [pod("low", 2), pod("fixed", 2, HIGH)]},
            high_group(2, 2),
            ["mid"],
            id="not a pod that a later victim makes needless",
        ),
        pytest.param(
            {"a": [pod("large", 2, started=1), pod("x", started=2), pod("y", started=3)]},
            high(2),
            ["large"],
            id="one old pod and not two young ones",
        ),
        pytest.param(
            {"a": members("g", 3, cpu=1.25), "b": members("h", 2, cpu=2)}, high(2), ["h-1"], id="the smaller group"
        ),
    ],
)
def test_the_victims_are(running, newcomers, victims):
    assert play(Scene(running), newcomers) == victims


def test_the_next_preemptor_takes_from_the_group_that_the_last_one_broke():
    scene = Scene({"a": G[:1], "b": G[1:], "c": H[:1], "d": H[1:]})
    assert play(scene, [pod("first", 4, HIGH), pod("second", 4, HIGH)]) == ["h-0", "h-1"]


def test_a_pod_that_its_group_can_do_without_preempts_once_the_others_are_bound():
    scene = Scene({"a": [pod("x")]})
    scene.submit(*high_group(4, 1, size=3))
    assert (len(scene.placed()), scene.api.victims) == (3, [])
    scene.submit(after=1)
    assert scene.api.victims == ["x"]


def test_a_budget_is_weighed_across_the_nodes_of_a_plan():
    scene = Scene({"a": [pod("x", 4, labels=WEB)], "b": [pod("y", 4, labels=WEB)], "c": [pod("mid", 4, MID)]})
    scene.scheduler.object_changed(budget("web", allowed=1))
    assert play(scene, high_group(2, 4)) == ["mid", "x"]


@pytest.mark.parametrize("free", [1, 150])
def test_a_group_gets_the_zone_that_can_hold_all_of_it(free):
    zones = {f"x{n}": f"x{n}" for n in range(free)} | {"y0": "y", "y1": "y"}
    scene = Scene({name: [pod(f"on-{name}")] if zone == "y" else [] for name, zone in zones.items()}, zones=zones)
    assert play(scene, in_one_zone(2, 4)) == ["on-y0", "on-y1"]


def test_a_group_takes_a_pod_that_it_shuns_from_another_node_of_the_zone():
    scene = Scene({"a": [], "b": [pod("web", labels=WEB), pod("fixed", 3, HIGH)]}, zones=dict.fromkeys("ab", "x"))
    assert play(scene, high_group(2, 2, affinity=by_zone("podAntiAffinity", "web"))) == ["web"]


def test_a_group_spares_the_pod_that_it_must_be_near():
    scene = Scene({"a": [pod("web", labels=WEB, started=2), pod("x", 3, MID, started=1)]})
    assert play(scene, high_group(2, 1, affinity=by_zone("podAffinity", "web"))) == ["x"]


def test_a_large_group_in_a_cluster_of_groups_breaks_no_more_than_it_must():
    groups = [members(f"g{n}", 10, cpu=4, started=n) for n in range(12)]
    scene = Scene({f"n{10 * turn + n}-{turn}": [group[turn]] for turn in range(10) for n, group in enumerate(groups)})
    assert {name.partition("-")[0] for name in play(scene, high_group(20, 4))} == {"g10", "g11"}


@pytest.mark.parametrize(
    ("seconds", "other", "victims"),
    [
        (HOUR, pod("other", 4, -1), ["other"]),
        (30, pod("other", 4, -1), []),
        (HOUR, pod("other", 4, MID), []),
        (HOUR, pod("other", 4, -1, terminationGracePeriodSeconds=HOUR), []),
    ],
    ids=["a placeholder", "a short wait", "not its equal", "not a pod as slow"],
)
def test_a_pod_that_is_slow_to_leave_is_not_waited_for_if_a_lower_one_can_go(seconds, other, victims):
    scene = Scene({"a": [terminating(pod("mid", 4, MID), seconds)], "b": [other]})
    scene.submit(*high(4))
    assert (scene.api.victims, scene.api.nominated) == (victims, {"high": "b" if victims else "a"})


def test_a_victim_that_is_slow_to_leave_gets_no_second_one():
    scene = Scene({"a": [pod("mid", 4, MID)]})
    scene.submit(*high(4))
    scene.run_on("a", terminating(pod("mid", 4, MID), HOUR))
    scene.run_on("b", pod("placeholder", 4, -1))
    scene.scheduler.node_changed(replace(scene.scheduler.cluster.node("a"), name="b"))
    scene.submit(after=61)
    assert scene.api.victims == ["mid"]


def pod_group(size, **spec):
    spec = {"schedulingPolicy": {"gang": {"minCount": size}}, **spec}
    return {"kind": names.NATIVE_GROUP, "metadata": {"name": "g"}, "spec": spec}


@pytest.mark.parametrize(("size", "priority", "victims"), [(2, 1000, 0), (1, 1000, 0), (2, HIGH, 0), (2, MID, 1)])
def test_a_running_group_has_its_pod_groups_priority(size, priority, victims):
    scene = Scene({name: [pod(f"g-{name}", 4, **NATIVE)] for name in "ab"})
    scene.scheduler.object_changed(pod_group(size, priority=priority))
    scene.submit(*high(4))
    assert len(scene.api.victims) == victims


def test_that_priority_also_ranks_it_among_victims():
    scene = Scene({"a": [pod("member", 4, **NATIVE)], "b": [pod("other", 4, MID - 1)]})
    scene.scheduler.object_changed(pod_group(1, priority=MID))
    assert play(scene, high(4)) == ["other"]


def test_pods_above_their_pod_group_preempt_by_its_priority_and_are_told():
    scene = Scene({"a": [pod("mid", 4, MID)]})
    scene.scheduler.object_changed(pod_group(2, priority=LOW))
    scene.submit(pod("x", 2, HIGH, **NATIVE), pod("y", 2, HIGH, **NATIVE))
    assert scene.api.victims == []
    assert "PodGroup g has the priority 0" in scene.api.warnings[0][2]


@pytest.mark.parametrize("size", [1, 2])
@pytest.mark.parametrize(("second", "victims"), [(LOW, ["g-a", "g-b"]), (HIGH, [])])
def test_a_group_that_asks_to_go_whole_goes_whole_or_not_at_all(size, second, victims):
    scene = Scene({"a": [pod("g-a", 4, **NATIVE)], "b": [pod("g-b", 4, second, **NATIVE)]})
    scene.scheduler.object_changed(pod_group(size, disruptionMode={"all": {}}))
    scene.submit(*high(4))
    assert sorted(scene.api.victims) == victims


def blocking_each_other(preemption, cores=4, beside=(), **fields):
    g, h = (members(name, 2, cpu=2, **JOB, **fields) for name in "gh")
    scene = Scene({"a": [g[0], h[0], *beside]}, cores, preemption)
    scene.submit(g[1])
    scene.submit(h[1])
    scene.submit(after=1)
    return scene


def test_of_two_groups_that_block_each_other_one_gives_way():
    scene = blocking_each_other("own")
    assert scene.api.victims == ["h-0"]
    scene.run_on("a", terminating(members("h", 2, cpu=2, **JOB)[0], 30))
    scene.submit(*members("h", 1, 2, first=2, cpu=2, **JOB), after=1)
    assert "waits for other pods to leave" in scene.message("g-1")  # which are of its own priority
    scene.end("h-0", after=1)
    scene.submit(after=100)
    assert (scene.api.victims, scene.placed()) == (["h-0"], {"g-1": "a"})


@pytest.mark.parametrize(("setting", "fields"), [("none", {}), ("own", {"preemptionPolicy": "Never"})])
def test_if_neither_may_preempt_each_says_what_blocks_it(setting, fields):
    scene = blocking_each_other(setting, **fields)
    assert scene.api.victims == []
    assert "blocked by the bound pods of group default/h" in scene.message("g-1")
    assert "blocked by the bound pods of group default/g" in scene.message("h-1")


def test_neither_gives_way_while_the_end_of_a_job_will_settle_it():
    scene = blocking_each_other("own", cores=6, beside=[pod("job", 2, **JOB)])
    scene.end("job")
    assert (scene.api.victims, len(scene.placed())) == ([], 1)


def test_a_group_that_runs_does_not_give_way_to_its_equal():
    g, h = members("g", 2), members("h", 2, cpu=2)
    scene = Scene({"a": [*g, h[0]]})
    scene.submit(h[1])
    scene.submit(after=100)
    assert scene.api.victims == []
