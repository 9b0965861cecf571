"""What is expected of a pod, given how pods like it ran."""

import pytest
from evenload.load.history import History

from evenload.load import stored_estimates
from evenload.load.estimates import MAX_WORKLOADS, Estimates, Run
from evenload.load.work import Usage
from evenload.placement.cluster import Cluster
from evenload.scheduling.ledger.cluster_ledger import ClusterLedger
from tests.unit.ledger.machines import Machines, pod
from tests.unit.scheduling.scene import HZ

JOB = ("Job", "render")


def ci_run(number, **spec):
    command = ["make", "-j", "4", f"COMMIT={number:07}abc"]
    return pod(
        f"run-{number}", image=f"registry:5000/ci:{number}", owner=("Job", f"ci-{number}"), command=command, **spec
    )


def taught(*widths, **spec):
    ledger = ClusterLedger(Cluster(), 60)
    for number, cores in enumerate(widths):
        ledger.learn(pod(f"p{number}", owner=JOB, **spec), Usage(f"p{number}", 100 * cores * HZ, 100 * cores, 100))
    return ledger


def test_work_width_and_idle_start_are_learnt_though_each_run_has_a_new_owner_and_tag():
    machines = Machines({"a": 0.0})
    assert machines.ledger.expectation(ci_run(0)).source == "guessed"
    for number in range(2):
        machines.start(ci_run(number), cores=4, idle_seconds=20, seconds=30)
        machines.run(60)
    expected = machines.ledger.expectation(ci_run(2))
    assert (expected.source, expected.firm) == ("learnt", True)
    assert (expected.cycles, expected.cores, expected.idle_seconds) == pytest.approx((120 * HZ, 4, 20))
    assert expected.seconds(2 * HZ) == pytest.approx(35)
    assert "2 pods of image 'registry:5000/ci'" in expected.why
    assert "4 cores for 120 CPU seconds, after 20 s idle" in expected.why
    assert machines.ledger.expectation(ci_run(2, namespace="other")).source == "guessed"


def test_the_width_is_not_learnt_from_the_time_in_which_a_pod_starved():
    machines = Machines({"a": 0.0})
    machines.start(ci_run(0), cores=4, seconds=60)
    machines.run(45)
    machines.background["a"], machines.processes["run-0"].cores = 7.0, 1.0
    machines.run(25)
    assert machines.ledger.expectation(ci_run(1)).cores == pytest.approx(4)


def test_running_replicas_teach_the_next_rollout():
    def replica(name, revision):
        owner, labels = ("ReplicaSet", f"web-{revision}"), {"pod-template-hash": revision}
        return pod(name, "100m", owner=owner, metadata={"labels": labels}, restartPolicy="Always")

    machines = Machines({"a": 0.0})
    machines.start(replica("one", "5d4f"), replica("two", "5d4f"), cores=1.5, idle_seconds=40)
    machines.run(30)
    assert machines.ledger.expectation(replica("new", "77b9")).source == "guessed"
    machines.run(40)
    expected = machines.ledger.expectation(replica("new", "77b9"))
    assert (expected.cycles, expected.cores, expected.firm) == (None, pytest.approx(1.5), True)
    assert machines.api.usage == []


def test_an_estimate_is_trusted_as_far_as_its_runs_agree():
    def expected(*widths):
        found = taught(*widths).expectation(pod("next", owner=JOB))
        return round(found.cores, 1), found.firm

    assert expected(3) == (3.0, False)
    assert expected(3, 3, 3, 3) == (3.0, True)
    assert expected(0.1, 5.9, 0.1, 5.9) == (2.0, False)
    assert expected(0.2) == (0.6, False)
    assert expected(*[0.2] * 8) == (0.2, True)


def test_a_limit_caps_an_estimate_and_a_declaration_beats_it():
    ledger = taught(3, 3)
    assert ledger.expectation(pod("next", owner=JOB, limits={"cpu": "2"})).cores == 2
    declared = ledger.expectation(pod("next", owner=JOB, metadata={"annotations": {"evenload.io/cpu-cycles": "5G"}}))
    assert (declared.source, declared.cycles, declared.cores) == ("declared", 5e9, 3)


@pytest.mark.parametrize(("owner", "teaches"), [(JOB, False), (None, True), (("Pod", "driver"), True)])
def test_a_deleted_pod_teaches_only_if_that_is_how_its_kind_ends(owner, teaches):
    ledger, deleted = taught(), {"deletionTimestamp": "2026-01-01T00:00:00Z"}
    ledger.learn(pod("p", image="ci", owner=owner, metadata=deleted), Usage("p", 10 * HZ, 10, 10))
    assert (ledger.expectation(pod("next", image="ci", owner=owner)).source == "learnt") == teaches


def argo(workflow, node):
    labels, annotations = (
        {"workflows.argoproj.io/workflow": workflow},
        {"workflows.argoproj.io/node-name": workflow + node},
    )
    return {"owner": ("Workflow", workflow), "metadata": {"labels": labels, "annotations": annotations}}


def labelled(**labels):
    return {"metadata": {"labels": labels}}


def tekton(pipeline, task):
    return labelled(**{"tekton.dev/pipeline": pipeline, "tekton.dev/pipelineTask": task})


def spark(app, role):
    return labelled(**{"spark-app-name": app, "spark-role": role})


def gitlab(project, job):
    return {"metadata": {"annotations": {"project.runner.gitlab.com/id": project, "job.runner.gitlab.com/name": job}}}


def workload(name, where="annotations"):
    return {"metadata": {where: {"evenload.io/workload": name}}}


@pytest.mark.parametrize(
    ("first", "alike", "unlike"),
    [
        (workload("x") | {"image": "a"}, workload("x", "labels") | {"image": "b"}, workload("y") | {"image": "a"}),
        (workload("x" * 99 + "1"), workload("x" * 99 + "1"), workload("x" * 99 + "2")),
        ({"owner": ("Job", "a-29000000")}, {"owner": ("Job", "a-29001440")}, {"owner": ("Job", "b-29000000")}),
        (argo("ci-p7jzr", "[0].test(0:a)"), argo("ci-2fw2f", "[1].test(3:b)(1)"), argo("ci-p7jzr", "[0].lint")),
        (argo("etl-1767225600", ".load"), argo("etl-1767229200", ".load"), argo("other-1767225600", ".load")),
        (tekton("on-push-cjz8d", "build"), tekton("on-push-w9l9t", "build"), tekton("on-push-cjz8d", "clone")),
        (spark("sum-20260101", "executor"), spark("sum-20260102", "executor"), spark("sum-20260101", "driver")),
        (gitlab("42", "rspec 1/4"), gitlab("42", "rspec 2/4"), gitlab("43", "rspec 1/4")),
        (
            {"image": "a", "command": ["run", "--token=eyJhbGciOiJIUzUxMiJ9.eyJzdWIiOiJhIn0.k-Zq_w"]},
            {"image": "a", "command": ["run", "--token=eyJhbGciOiJIUzUxMiJ9.eyJzdWIiOiJiIn0.Xy-T_p"]},
            {"image": "a", "command": ["run"]},
        ),
        ({"image": "a"}, {"image": "a", "restartPolicy": "OnFailure"}, {"image": "a", "restartPolicy": "Always"}),
        ({"image": "r:5000/a:v1"}, {"image": "r:5000/a:v2@sha256:ab"}, {"image": "r:5000/b:v1"}),
        (
            {"image": "a", "command": ["run", "--day=2026-01-31", "-j8"]},
            {"image": "a", "command": ["run", "--day=2026-02-01", "-j8"]},
            {"image": "a", "command": ["run", "--day=2026-01-31", "-j1"]},
        ),
    ],
)
def test_pods_are_alike_by_what_outlasts_a_run(first, alike, unlike):
    ledger = taught()
    ledger.learn(pod("first", **first), Usage("first", 10 * HZ, 10, 10))
    assert [ledger.expectation(pod("next", **spec)).source for spec in (alike, unlike)] == ["learnt", "guessed"]


def test_a_jobs_own_pods_count_before_others_of_its_image():
    ledger = taught()
    for number, (job, cores) in enumerate([("light", 1), ("light", 1), ("heavy", 6), ("heavy", 6)]):
        ledger.learn(pod(f"p{number}", image="a", owner=("Job", job)), Usage(f"p{number}", cores * HZ, cores, 1))
    assert [ledger.expectation(pod("next", image="a", owner=("Job", job))).cores for job in ("light", "heavy")] == [
        1,
        6,
    ]


def test_neither_a_command_nor_control_characters_are_kept():
    ledger = taught()
    for spec in ({"image": "a", "command": ["login", "hunter-two"]}, workload("\x1b[2J"), {"owner": ("\x1b", "\n")}):
        ledger.learn(pod("p", **spec), Usage("p", HZ, 1, 1))
        assert ledger.expectation(pod("next", **spec)).why.isprintable()
    assert "hunter" not in stored_estimates.dump(ledger.estimates)


def run(number, cycles=1e9):
    return Run(number, number, cycles, 1.0, 0.0)


def test_a_flood_in_one_namespace_pushes_out_neither_another_namespace_nor_what_recurs():
    estimates = Estimates()
    estimates.record("quiet", ("nightly",), run(1))
    for number in range(2):
        estimates.record("noisy", ("recurring",), run(number))
    for number in range(2 * MAX_WORKLOADS):
        estimates.record("noisy", (f"{number:0300}",), run(number))
    assert len(list(estimates)) == MAX_WORKLOADS
    assert estimates.find("noisy", ("recurring",))
    text, restored = stored_estimates.dump(estimates), Estimates()
    stored_estimates.load(text, restored)
    assert 0.9 * stored_estimates.MAX_BYTES < len(text) <= stored_estimates.MAX_BYTES
    assert restored.find("quiet", ("nightly",))


def test_running_pods_do_not_push_out_what_is_known_of_the_work():
    estimates = Estimates()
    for number in range(50):
        estimates.record("ci", ("build",), run(number, None if number else 5e9))
    assert estimates.find("ci", ("build",)).cycles == 5e9


def test_a_stored_run_counts_once_and_is_not_replaced_by_its_pods_annotation():
    old, new = taught(), taught()
    old.learn(pod("p", owner=JOB), Usage("p", 120 * HZ, 120, 50, cores=4, idle_seconds=20))
    for _ in range(2):
        stored_estimates.load(stored_estimates.dump(old.estimates), new.estimates)
        new.learn(pod("p", owner=JOB), Usage("p", 120 * HZ, 120, 50))
    assert new.expectation(pod("next", owner=JOB)) == old.expectation(pod("next", owner=JOB))


def test_the_first_stored_form_still_opens():
    ledger = taught()
    stored_estimates.load(
        '{"version":1,"workloads":[["default","Job render",[[7,1767225600,90000000000,3.0,12]]]]}', ledger.estimates
    )
    expected = ledger.expectation(pod("next", owner=JOB))
    assert (expected.cycles, expected.cores, expected.idle_seconds) == (9e10, 3, 12)


def test_history_by_owner_gives_a_job_its_work_and_a_service_only_its_pace():
    history = History()
    for owner in (JOB, ("ReplicaSet", "web")):
        history.record("a", owner, Usage("p", 8e9, 8, 4))
    found = [history.estimate("q", "a", owner) for owner in (JOB, ("ReplicaSet", "web"))]
    assert [(entry.cycles, entry.cores) for entry in found] == [(8e9, 2), (None, 2)]
    assert history.estimate("q", "b", JOB) is None
