"""Each slip gets one warning from `plan`, which names the object, the field and the likely meaning."""

import pytest
import yaml

from evenload import names
from tests.unit.cli.objects import metrics, node, pod


def job(metadata="", spec="", template="", pod_spec="", container="", kind="Job"):
    template = f"template: {{metadata: {{{template}}}, spec: {{containers: [{{name: c, {container}}}], {pod_spec}}}}}"
    spec = f"jobTemplate: {{{spec} spec: {{{template}}}}}" if kind == "CronJob" else f"{template}, {spec}"
    return yaml.safe_load(f"{{kind: {kind}, metadata: {{name: w, {metadata}}}, spec: {{{spec}}}}}")


def marked(key, value="30G", section="annotations", obj=None):
    obj = obj or pod("p")
    obj["metadata"][section] = {key: value}
    return obj


CYCLES = f"annotations: {{{names.CPU_CYCLES}: 30G}}"
NAMESPACE = "{kind: Namespace, metadata: {name: ci, %s}}"
SLIPS = [
    (
        job(CYCLES),
        "Job default/w: annotation evenload.io/cpu-cycles does not reach its pods; move it to spec.template.",
    ),
    (job(CYCLES, kind="Deployment"), "Deployment default/w: annotation evenload.io/cpu-cycles does not reach"),
    (job(spec=f"metadata: {{{CYCLES}}},", kind="CronJob"), "move it to spec.jobTemplate.spec.template.metadata.annot"),
    (job("labels: {evenload.io/scheduler: none}"), "does not reach its pods; move it to spec.template.metadata.labels"),
    (job("annotations: {evenload.io/cpu-cycle: 30G}"), "write evenload.io/cpu-cycles under spec.template.metadata"),
    (job(template="labels: {evenload.io/cpu-cycles: 30G}"), "default/w-0 of Job w: label evenload.io/cpu-cycles is"),
    *(
        (marked(key), f"Pod default/p: annotation {key!r} is ignored: did you mean evenload.io/cpu-cycles?")
        for key in (
            *("evenload.io/cpu-cylces", "evenload.io/cpu_cycles", "evenload.io/cpuCycles", "evenload.io/cycles"),
            *("evenlaod.io/cpu-cycles", "evenload/cpu-cycles", "evenload.io.cpu-cycles", "cpu-cycles"),
        )
    ),
    (marked("evenload.io/colour"), "on a pod, evenload reads evenload.io/cpu-cycles, evenload.io/cpu-seconds"),
    (marked(names.CPU_CYCLES, section="labels"), "label evenload.io/cpu-cycles is ignored: move it to metadata.annot"),
    (marked(names.CPU_HZ, "3G"), "is ignored on a pod: it belongs on a node"),
    (marked(names.SCHEDULER_LABEL, "evenload", "labels"), "opts in only a namespace; for one pod, set spec.sched"),
    (marked(names.SCHEDULER_LABEL, "none"), "move it to metadata.labels"),
    (yaml.safe_load(NAMESPACE % "annotations: {evenload.io/scheduler: evenload}"), "Namespace ci: annotation"),
    (job(spec="schedulerName: evenload"), "w: spec.schedulerName is ignored: write spec.template.spec.schedulerName"),
    (job(container="schedulerName: evenload"), "spec.template.spec.containers[0].schedulerName is ignored"),
    (job(template="schedulerName: evenload"), "spec.template.metadata.schedulerName is ignored"),
    (marked("schedulerName", "evenload"), "metadata.annotations.schedulerName is ignored: write spec.schedulerName"),
    *(
        (pod("p", **{key: "evenload"}), f"Pod default/p: spec.{key} is ignored: write spec.schedulerName")
        for key in ("schedulername", "scheduler_name", "scheduler", "shedulerName")
    ),
    *(
        (pod("p", schedulerName=name), f"Pod default/p: spec.schedulerName is {name!r}: did you mean evenload?")
        for name in ("evenlaod", "even-load", "EvenLoad", "evenload-scheduler")
    ),
    (
        marked(names.CPU_SECONDS, "5m"),
        "'5m' is read as 0.005 seconds, since m stands for thousandths; did you mean 300?",
    ),
    (marked(names.CPU_SECONDS, "90s"), "did you mean 90?"),
    (marked(names.CPU_SECONDS, "1.5 hours"), "did you mean 5400?"),
    (marked(names.CPU_CYCLES, "30"), "'30' is read as 30 cycles; did you mean 30G?"),
    (marked(names.CPU_CYCLES, "500m"), "did you mean 500M?"),
    (node("b", hz="3.2"), "Node b: label evenload.io/cpu-hz: '3.2' is read as 3.2 Hz; did you mean 3.2G?"),
    *((node("b", hz=written), "did you mean 3.2G?") for written in ("3200", "3.2GHz", "3,2G", "3200 MHz", "3.2M")),
    (marked("evenload.io/cpu-ghz", "3G", obj=node("b")), "Node b: annotation 'evenload.io/cpu-ghz' is ignored: did"),
    (pod("p", nodeName="a"), "Node a: load is guessed from the pods' manifests, for want of NodeMetrics"),
]
HARMLESS = [
    job(CYCLES, template=CYCLES, pod_spec="schedulerName: evenload"),
    job("labels: {app: evenload, scheduler-name: x}", template="labels: {evenload.io/workload: w, workload: w}"),
    marked(names.CPU_CYCLES, section="labels", obj=pod("p", cycles="30G")),
    marked(names.SCHEDULER_LABEL, "none", "labels"),
    yaml.safe_load(NAMESPACE % "labels: {evenload.io/scheduler: evenload}"),
    *(marked(key, "1") for key in (names.LEVEL, "example.com/cpu-cycles", "deadline", "events.io/deadline")),
    *(marked(names.CPU_SECONDS, written) for written in ("0", "0.005", "2k")),
    *(pod("p", schedulerName=name) for name in ("volcano", "evenload-2", "evenload-batch", "default-scheduler")),
    node("b", hz="800M"),
]


@pytest.fixture
def warnings(evenload):
    def warnings(*objects, flags=()):
        return evenload("plan", "--agents=memory", "-o=json", *flags, objects=[node("a"), *objects]).json()["warnings"]

    return warnings


@pytest.mark.parametrize(("obj", "text"), SLIPS, ids=lambda value: value if isinstance(value, str) else "")
def test_a_slip_gets_one_warning(warnings, obj, text):
    (warning,) = warnings(obj)
    assert text in warning


@pytest.mark.parametrize("obj", HARMLESS)
def test_what_only_looks_like_a_slip_gets_none(warnings, obj):
    assert warnings(obj) == []


def test_a_scheduler_that_has_bound_a_pod_exists(warnings):
    bound = pod("q", schedulerName="evenload2", nodeName="a")
    assert warnings(pod("p", schedulerName="evenload2"), bound, metrics("a", "1")) == []


def test_a_ceiling_in_per_cent(warnings):
    assert warnings(flags=["--max-utilization=1.5"]) == []
    (warning,) = warnings(flags=["--max-utilization=80"])
    assert warning.startswith("--max-utilization 80 means 8000% of a node")
    assert warning.endswith("write 0.8")
