"""Whatever is written loads, here and in release 028ceb6, and one bad row costs only itself."""

import json
import math
import random
import subprocess
import sys

import pytest

from evenload import names
from evenload.load import stored_estimates
from evenload.load.estimates import MAX_VARIANTS, MAX_WORKLOADS, Estimates, Run, Variant
from evenload.load.work import Usage
from evenload.placement.cluster import Cluster
from evenload.scheduling.ledger.cluster_ledger import ClusterLedger
from tests.unit.docs.pages import ROOT, blocks
from tests.unit.ledger.machines import pod
from tests.unit.ledger.test_learning import argo, gitlab, labelled, spark, tekton, workload

LETTERS = ["a", "\U000f0000", "\ud800", "\\", '"', "'", "\n", "\0", "é", "\U0001f600"]
JUNK = [None, -1, 1e120, math.nan, "x" * 999, [], {}, [[]], [[1] * 9], True, 10**400]
# Runs in that release: loads the text, learns from each manifest, and prints what it then knows and would store.
OLD_OPERATOR = """
import json, sys
from evenload.load import stored_estimates as stored
from evenload.load.estimates import Estimates, Run
from evenload.placement.pod import parse_pod
assert not hasattr(stored, "dump_all")
results = []
for text, manifests in json.load(sys.stdin):
    estimates = Estimates()
    stored.load(text, estimates)
    for number, manifest in enumerate(manifests):
        estimates.record("default", parse_pod(manifest).traits.kin, Run(number, 0, 9e10, 3.0, 12))
    results.append(stored.dump(estimates))
json.dump(results, sys.stdout)
"""


@pytest.fixture(scope="module")
def old_operator(tmp_path_factory):
    folder = tmp_path_factory.mktemp("028ceb6")
    archive = subprocess.run(["git", "-C", ROOT, "archive", "028ceb6:scheduler"], capture_output=True)
    if archive.returncode:
        pytest.skip("needs the history back to release 028ceb6")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)

    def run(*cases):
        command = [sys.executable, "-c", OLD_OPERATOR]
        return json.loads(subprocess.check_output(command, input=json.dumps(cases).encode(), cwd=folder))

    return run


def any_pod(dice, name):
    def text():
        return dice.choice(LETTERS) * dice.choice([1, 51, 64, 65, 5000])

    spec = dice.choice(
        [
            workload(text()),
            {"owner": (text(), text()), "image": text(), "command": [text()]},
            {"owner": ("ReplicaSet", f"{text()}-1")} | labelled(**{"pod-template-hash": "1"}),
            argo(text(), text()),
            gitlab(text(), text()),
            labelled(dag_id=text(), task_id=text()),
            labelled(**{"nextflow.io/processName": text(), "nextflow.io/sessionId": text()}),
        ]
    )
    namespace, request = dice.choice("abc"), dice.choice(["0", "1m", "2", "9e15"])
    return pod(name, request, memory=dice.choice(["0", "1Gi", "8Ei"]), namespace=namespace, **spec)


def any_estimates(seed):
    dice, ledger = random.Random(seed), ClusterLedger(Cluster(), 60)
    for number in range(30):
        each = any_pod(dice, f"p{number}")
        for _ in range(dice.choice([1, 3])):
            cores, seconds = dice.choice([0, 0.125, 2, 1000]), dice.choice([0, 60, 1e10])
            peak, running = dice.choice([None, 0, 2**30, 2**60, 1e99]), dice.random() < 0.3
            uid = str(dice.random())
            ledger.learn(each, Usage(uid, cores * seconds * 1e9, cores * seconds, seconds, cores, 0, running, peak))
        if dice.random() < 0.1:
            ledger.forget_memory(each)
        if dice.random() < 0.1:
            ledger.estimates.forget((each.namespace, each.traits.kin[0]), 1767225600.5)
    return ledger.estimates


def known(estimates):
    return {(namespace, name, variant): row for namespace, name, variant, row in estimates.rows()}


@pytest.mark.parametrize("seed", range(25))
def test_whatever_is_learnt_loads_again(seed):
    estimates = any_estimates(seed)
    loaded, problems = stored_estimates.load_all(stored_estimates.dump_all(estimates))
    assert len(known(estimates)) > 10
    assert (known(loaded), loaded.forgotten, problems) == (known(estimates), estimates.forgotten, [])


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.parametrize("key", stored_estimates.KEYS)
def test_one_bad_row_costs_only_itself(seed, key):
    dice, estimates = random.Random(seed), any_estimates(seed)
    data = stored_estimates.dump_all(estimates)
    for junk in JUNK:
        record = json.loads(data[key])
        holder, place = record["workloads"], dice.randrange(len(record["workloads"]))
        victim = tuple(holder[place][:2])
        while isinstance(holder[place], list) and holder[place] and dice.random() < 0.8:
            holder, place = holder[place], dice.randrange(len(holder[place]))
        holder[place] = junk
        loaded = known(stored_estimates.load_all(data | {key: json.dumps(record)})[0])
        assert {each[:2] for each, row in known(estimates).items() if loaded.get(each) != row} <= {victim}


def test_a_row_that_would_not_load_is_not_written_and_a_bad_one_is_reported():
    estimates = Estimates()
    for name, cores in (("good", 1), ("x" * 600, 1), ("nan", math.nan)):
        estimates.record("a", (name,), Run(1, 0, None, cores, 0), variant=Variant("", 1, 1))
    data = stored_estimates.dump_all(estimates)
    assert [[row[1] for row in json.loads(text)["workloads"]] for text in data.values()] == [["good"], ["good"]]
    data[names.ESTIMATES_KEY] = data[names.ESTIMATES_KEY].replace('[["a"', f'[[{"9" * 5000}],["a"')
    loaded, problems = stored_estimates.load_all(data)
    assert (len(known(loaded)), problems) == (1, ["estimates.v1.json has rows that are ignored, 1 in all"])


@pytest.mark.parametrize(
    "text", ["", "[]", "[" * 100_000, '{"version":3,"workloads":[]}', '{"version":1,"workloads":7}'], ids=range(5)
)
def test_what_is_no_record_at_all_is_refused(text):
    with pytest.raises(stored_estimates.StoredEstimatesError, match="not a record of estimates"):
        stored_estimates.load(text, Estimates())


@pytest.mark.parametrize("emptied", ["", '{"version":1,"workloads":[]}'])
def test_to_empty_the_first_key_empties_both(emptied):
    estimates = Estimates()
    estimates.record("a", ("b",), Run(1, 0, None, 1, 0), variant=Variant("", 1, 1))
    assert (
        known(stored_estimates.load_all(stored_estimates.dump_all(estimates) | {names.ESTIMATES_KEY: emptied})[0]) == {}
    )


def test_the_manuals_samples_are_of_both_forms_and_still_open():
    first, second = blocks("docs/design/load-model.md", "json")
    loaded, problems = stored_estimates.load_all({names.ESTIMATES_KEY: first, names.ESTIMATES_V2_KEY: second})
    footprint = loaded.footprint("ci", ("CronJob nightly",), Variant("5be0c1d7", 1000, 2**32))
    assert (footprint.cores, footprint.peaks, len(known(loaded)), problems) == (3, (900 * 2**20,), 1, [])


def test_a_flood_of_variants_is_bounded_fits_a_config_map_and_spares_other_namespaces():
    estimates = Estimates()
    estimates.record("quiet", ("nightly",), Run(0, 0, 1e9, 1, 0), variant=Variant("", 1, 1))
    for number in range(20 * MAX_WORKLOADS // MAX_VARIANTS):
        estimates.record("noisy", (f"{number // 10:é>500}",), Run(number, 0, 1e9, 1, 0), variant=Variant("", number, 1))
        estimates.forget(("other", f"{number % 99:é>500}"), number)
    assert MAX_WORKLOADS - MAX_VARIANTS < len(known(estimates)) <= MAX_WORKLOADS
    data = stored_estimates.dump_all(estimates)
    assert 0.9 * 2**20 < sum(len(key) + len(text) for key, text in data.items()) <= 2**20
    assert stored_estimates.load_all(data)[0].find("quiet", ("nightly",))


def test_what_an_older_release_learnt_stays_older_than_what_followed_it():
    estimates = Estimates()
    estimates.record("a", ("old",), Run(1, 0, 1e9, 1, 0))
    estimates.record("a", ("new",), Run(2, 0, 1e9, 1, 0), variant=Variant("", 1, 1))
    loaded, _ = stored_estimates.load_all(stored_estimates.dump_all(estimates))
    assert [name for _, name, _ in loaded] == ["new", "old"]


def test_a_rollback_reads_every_run_and_loses_nothing_for_the_next_upgrade(old_operator):
    learnt = [any_estimates(seed) for seed in range(25)]
    written = list(map(stored_estimates.dump_all, learnt))
    rewritten = old_operator(*((data[names.ESTIMATES_KEY], []) for data in written))
    for estimates, data, text in zip(learnt, written, rewritten, strict=True):
        assert json.loads(text) == json.loads(data[names.ESTIMATES_KEY])
        assert known(stored_estimates.load_all(data | {names.ESTIMATES_KEY: text})[0]) == known(estimates)


def test_all_that_release_028ceb6_learnt_is_used_until_two_new_runs_replace_it(old_operator):
    specs = [
        workload("x" * 99),
        argo("ci-p7jzr", "[0].test(0:a)"),
        tekton("on-push-cjz8d", "build"),
        spark("sum-20260101", "executor"),
        gitlab("42", "rspec 1/4"),
        {"owner": ("Job", "nightly-29000000")},
        {"owner": ("ReplicaSet", "web-5d4f")} | labelled(**{"pod-template-hash": "5d4f"}),
        {},
    ]

    def manifest(spec):
        owners = [{"kind": kind, "name": name, "controller": True} for kind, name in filter(None, [spec.get("owner")])]
        container = {"name": "main", "image": "r/a:1", "command": ["run", "--day=2026-01-31"]}
        metadata = {"name": "p", "ownerReferences": owners, **spec.get("metadata", {})}
        return {"metadata": metadata, "spec": {"restartPolicy": "Never", "containers": [container]}}

    (text,) = old_operator(('{"version":1,"workloads":[]}', list(map(manifest, specs))))
    ledger = ClusterLedger(Cluster(), 60)
    ledger.estimates.absorb(stored_estimates.load_all({names.ESTIMATES_KEY: text})[0])
    assert json.loads(stored_estimates.dump(ledger.estimates)) == json.loads(text)
    for spec in specs:
        each = pod("next", image="r/a:2", command=["run", "--day=2026-02-01"], **spec)
        assert ledger.expectation(each).cores == 3
        for uid in "ab":
            ledger.learn(each, Usage(uid, 1e11, 60, 30, 2))
        assert ledger.expectation(each).cores == 2
