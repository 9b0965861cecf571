"""What the controllers of Jobs, CronJobs and JobSets decide: how many pods, and with which labels. Internal."""

import hashlib
import re
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

from evenload.manifests import limits
from evenload.manifests.defaults import Mutable, section
from evenload.placement import fields
from evenload.placement.errors import FieldError
from evenload.placement.fields import Json

INDEX = "batch.kubernetes.io/job-completion-index"
JOB_SET = "jobset.sigs.k8s.io/"
_OVER = ("Complete", "Completed", "Failed", "SuccessCriteriaMet", "FailureTarget")
_SPAN = re.compile(r"([0-9]{1,10})(?:-([0-9]{1,10}))?")


class JobTemplate(NamedTuple):
    """Equal Jobs that another object makes."""

    spec: Mutable
    path: str  # of the mapping that holds `spec`
    jobs: list[tuple[str, dict[str, str]]]  # each one's name, and the labels that its parent gives its pods


def pods_wanted(job: Json) -> int:
    spec, status = job["spec"], fields.mapping(job, "status", "")
    if _rests(job):
        return 0
    parallelism = fields.bounded(spec, "parallelism", "spec.", 0, default=1)
    succeeded = fields.bounded(status, "succeeded", "status.", 0)
    if "completions" not in spec:  # a work queue: once one pod has succeeded, no more start
        return 0 if succeeded else parallelism
    return max(min(parallelism, fields.bounded(spec, "completions", "spec.", 0) - succeeded), 0)


def _rests(obj: Json) -> bool:
    conditions = fields.mappings(fields.mapping(obj, "status", ""), "conditions", "status.")
    over = any(each.get("type") in _OVER and each.get("status") in ("True", "true") for each in conditions)
    return over or fields.flag(obj["spec"], "suspend", "spec.") or "deletionTimestamp" in obj["metadata"]


def job_labels(namespace: str, name: str, uid: str = "") -> dict[str, str]:
    uid = uid or _digest(namespace, name)[:32]
    return {
        f"{domain}{key}": value
        for domain in ("", "batch.kubernetes.io/")
        for key, value in (("job-name", name), ("controller-uid", uid))
    }


def completed_indexes(job: Json) -> tuple[range, ...] | None:
    """None unless the Job is Indexed."""
    if fields.text(job["spec"], "completionMode", "spec.") != "Indexed":
        return None
    spans = _SPAN.findall(fields.text(fields.mapping(job, "status", ""), "completedIndexes", "status."))
    return tuple(
        sorted((range(int(first), int(last or first) + 1) for first, last in spans), key=lambda span: span.start)
    )


def open_indexes(completed: tuple[range, ...]) -> Iterator[int]:
    start = 0
    for span in completed:
        yield from range(start, span.start)
        start = max(start, span.stop)
    yield from count(start)


def of_cron_job(cron_job: Json) -> list[JobTemplate]:
    """Its next run. A real one is named after its minute, in eight digits."""
    spec = section(section(section(cron_job, "spec", ""), "jobTemplate", "spec."), "spec", "spec.jobTemplate.")
    runs = [] if _rests(cron_job) else [(f"{cron_job['metadata']['name']}-00000000", dict[str, str]())]
    return [JobTemplate(spec, "spec.jobTemplate.", runs)]


def of_job_set(job_set: Json) -> list[JobTemplate]:
    namespace, name = job_set["metadata"]["namespace"], job_set["metadata"]["name"]
    groups = fields.each(section(job_set, "spec", ""), "replicatedJobs", "spec.")
    sizes = [fields.bounded(group, "replicas", at, 0, default=1) for group, at in groups]
    if (total := sum(sizes)) > limits.JOBS:
        raise FieldError("spec.replicatedJobs", f"its {total:,} Jobs are more than the limit of {limits.JOBS:,}")
    templates, overall = [], count()
    for (group, at), size in zip(groups, sizes, strict=True):
        group_name = fields.required_text(group, "name", at)
        spec = section(section(group, "template", at), "spec", f"{at}template.")
        spec.setdefault("completionMode", "Indexed")
        jobs = []
        for index in range(0 if _rests(job_set) else size):
            job = f"{name}-{group_name}-{index}"
            labels = {
                "jobset-name": name,
                "replicatedjob-name": group_name,
                "replicatedjob-replicas": size,
                "global-replicas": total,
                "job-index": index,
                "job-global-index": next(overall),
                "job-key": _digest(namespace, job),
                "restart-attempt": 0,
            }
            jobs.append((job, {JOB_SET + key: str(value) for key, value in labels.items()}))
        templates.append(JobTemplate(spec, f"{at}template.", jobs))
    return templates


def _digest(namespace: str, name: str) -> str:
    return hashlib.sha1(f"{namespace}/{name}".encode(errors="replace"), usedforsecurity=False).hexdigest()
