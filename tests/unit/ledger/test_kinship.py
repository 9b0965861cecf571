"""Which pods teach which: the tools that make their own pods, names that are used again, and changed requests."""

import json
import random
from pathlib import Path

import pytest

from evenload import names
from evenload.load.work import Usage
from evenload.placement.cluster import Cluster
from evenload.placement.pod import parse_pod
from evenload.scheduling.ledger.cluster_ledger import ClusterLedger
from tests.unit.ledger.machines import Machines, pod
from tests.unit.scheduling.scene import HZ

DICE = random.Random(1)


def made_by(client):
    pods = json.loads((Path(__file__).parent / f"pods/{client}.json").read_text())["pods"]
    return {name: parse_pod(obj) for name, obj in pods.items()}


def taught(pods, cores):
    ledger = ClusterLedger(Cluster(), 60)
    for each in pods:
        ledger.learn(each, Usage(each.uid, 100 * cores * HZ, 100 * cores, 100, cores))
    return ledger


def task(process, *, image="tools:1", folder="/scratch", session="one", in_a_job=False):
    digits = f"{DICE.getrandbits(128):032x}"
    labels = {"nextflow.io/processName": process, "nextflow.io/sessionId": session, "nextflow.io/taskName": digits}
    command = ["/bin/bash", "-ue", f"{folder}/{digits[:2]}/{digits[2:]}/.command.run"]
    owner = ("Job", f"nf-{digits}") if in_a_job else None
    return pod(f"nf-{digits}", image=image, command=command, owner=owner, metadata={"labels": labels})


@pytest.mark.parametrize("in_a_job", [False, True])
def test_each_nextflow_process_is_one_workload_whatever_its_tasks_folders(in_a_job):
    kin = [{task(name, in_a_job=in_a_job).traits.kin for _ in range(50)} for name in ("ALIGN", "SORT")]
    assert [len(each) for each in kin] == [1, 1]
    assert set(*kin[0]).isdisjoint(*kin[1])


@pytest.mark.parametrize(
    ("change", "source"),
    [
        ({"session": "two", "image": "tools:2"}, "learnt"),
        ({"session": "two", "image": "other"}, "guessed"),
        ({"session": "two", "folder": "/data/other/work"}, "guessed"),
    ],
)
def test_a_process_teaches_the_next_run_of_its_pipeline_and_no_other_pipeline(change, source):
    assert taught([task("ALIGN"), task("ALIGN")], 3).expectation(task("ALIGN", **change)).source == source


def test_pipelines_that_look_the_same_go_by_their_own_tasks_once_two_have_run():
    ledger = taught([task("ALIGN"), task("ALIGN")], 3)
    for light in (task("ALIGN", session="two") for _ in range(2)):
        ledger.learn(light, Usage(light.uid, 100 * HZ, 100, 100, 1))
    assert [ledger.expectation(task("ALIGN", session=session)).cores for session in ("one", "two")] == [3, 1]


def test_an_airflow_task_is_one_workload_whatever_its_token_and_run():
    assert {name: each.traits.kin for name, each in made_by("airflow").items()} == {
        **{f"load-{day}": ("Airflow task 'sales/load'",) for day in (1, 2, 3)},
        "report-1": ("Airflow task 'sales/report'",),
        "report-by-operator": ("Airflow task 'sales/report/pod'",),
    }


def test_a_snakemake_rule_is_one_workload_whatever_its_wildcards():
    pods = made_by("snakemake")
    ledger = taught([pods["align:sample=a"]], 3)
    assert "1 pod of Snakemake rule 'align'" in ledger.expectation(pods["align:sample=b"]).why
    assert ledger.expectation(pods["index:"]).source == "guessed"


def runner(name, scale_set, component="runner"):
    labels = {"actions.github.com/scale-set-name": scale_set, "app.kubernetes.io/component": component}
    return pod(name, image="runner", command=["run.sh"], owner=("EphemeralRunner", name), metadata={"labels": labels})


def test_each_scale_set_of_runners_is_a_workload():
    ledger = taught([runner("a", "heavy"), runner("b", "heavy")], 3)
    others = runner("c", "heavy"), runner("d", "light"), runner("e", "heavy", "runner-scale-set-listener")
    assert [ledger.expectation(each).source for each in others] == ["learnt", "guessed", "guessed"]


def test_runners_that_now_request_a_core_are_not_placed_as_the_small_ones_were():
    def runners(prefix, request):
        return [pod(f"{prefix}{number}", request, image="runner", command=["run.sh"]) for number in range(8)]

    machines = Machines({"a": 0.8, "b": 0.0})
    machines.start(*runners("small", "100m"), cores=0.05, seconds=30)
    machines.run(60)
    assert machines.ledger.expectation(runners("next", "100m")[0]).cores == pytest.approx(0.05, abs=0.002)
    machines.start(*runners("large", "1"), cores=1)
    assert machines.split("large") == [4, 4]


@pytest.mark.parametrize(
    ("before", "cores", "after", "source"),
    [
        ({"request": "1"}, 1, {"request": "100m"}, "guessed"),
        ({"request": "100m"}, 0.5, {"request": "1"}, "guessed"),
        ({"request": "100m"}, 3, {"request": "1"}, "learnt"),
        ({"memory": "1Gi"}, 0.5, {"memory": "2Gi"}, "learnt"),
    ],
)
def test_a_use_of_cpu_outlasts_a_change_of_request_only_if_that_says_nothing_new(before, cores, after, source):
    ledger = taught([pod(name, image="a", **before) for name in "ab"], cores)
    assert ledger.expectation(pod("next", image="a", **after)).source == source


SERVICE = {"owner": ("StatefulSet", "web"), "restartPolicy": "Always"}


@pytest.mark.parametrize(
    ("kind", "change", "source"),
    [
        ({"owner": ("Job", "build")}, {}, "learnt"),
        ({"owner": ("Job", "build")}, {"command": ["compile"]}, "guessed"),
        ({"owner": ("Job", "build")}, {"args": ["all"]}, "guessed"),
        ({"owner": ("Job", "build")}, {"image": "other"}, "guessed"),
        ({"owner": ("Job", "nightly-29000000")}, {"args": ["all"]}, "guessed"),
        ({"owner": ("PyTorchJob", "train")}, {"command": ["compile"]}, "guessed"),
        (SERVICE, {"image": "other"}, "guessed"),
        (SERVICE, {"image": "ci:2", "args": ["--verbose"]}, "learnt"),
    ],
)
def test_a_name_that_now_runs_something_else_is_learnt_afresh(kind, change, source):
    spec = kind | {"image": "ci:1", "command": ["make"], "args": ["lint"]}
    ledger = taught([pod(f"p{number}", **spec) for number in range(8)], 0.03)
    assert ledger.expectation(pod("next", **spec | change)).source == source


def resized(originals, **spec):
    return pod("p", "100m", memory="1Mi", metadata={"annotations": {names.ORIGINAL_REQUESTS: originals}}, **spec)


@pytest.mark.parametrize(
    ("text", "requests"),
    [
        ('{"main": {"cpu": "2", "memory": "4Gi"}}', (2000, 2**32)),
        ('{"main": {"memory": "4Gi"}, "gone": {"cpu": "9"}}', (100, 2**32)),
        ('{"main": {"cpu": "1m"}}', (100, 2**20)),
        *(
            (bad, (100, 2**20))
            for bad in ("{", "[]", "7", '{"main": 1}', '{"main": {"cpu": "x"}}', '{"main": {"cpu": NaN}}', "[" * 9999)
        ),
    ],
    ids=range(10),
)
def test_the_original_requests_are_the_annotations_where_it_can_be_believed(text, requests):
    assert resized(text).traits.variant[1:] == requests


def test_a_resized_pod_is_guessed_at_its_original_request_with_its_sidecars():
    sidecar = {"name": "side", "restartPolicy": "Always", "resources": {"requests": {"cpu": "10m"}}}
    each = resized('{"main": {"cpu": "2"}, "side": {"cpu": "1"}}', initContainers=[sidecar])
    assert taught([], 0).expectation(each).cores == 3
