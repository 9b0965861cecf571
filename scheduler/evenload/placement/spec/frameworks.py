"""How the tools that make their own pods name a step, whose runs are alike. Internal.

Each row follows the tool's own source or documentation. The names are stored, so a change to one forgets what was
learnt under it.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

# Where a pod says something: annotations or labels, of which the first that is set counts, or a place in its command.
Clue = tuple[str, ...] | re.Pattern[str]

# What generateName appends, or a time.
_GENERATED_SUFFIX = re.compile(r"-?[bcdfghjklmnpqrstvwxz24-9]{5}$|-[0-9]{8,}$")
_ARGO_POSITION_OR_ITEM = re.compile(r"\[[0-9]+\]|\([^()]*\)")
_GITLAB_SHARD = re.compile(r" [0-9]+/[0-9]+$")
# Signed tokens, uuids, dates and times, commits and build numbers. A short number is more likely a setting: `-j 8`.
_RUN_ID = re.compile(
    r"\beyJ[\w-]{10,}(?:\.[\w-]*){0,2}|[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}"
    r"|[0-9]{4}[-/][0-9]{2}[-/][0-9]{2}(?:[T ][0-9:.]{5,15})?|\b[0-9a-f]{7,}\b|[0-9]{4,}"
)


def without_run_ids(text: str) -> str:
    return _RUN_ID.sub("#", text)


def _stem(name: str) -> str:
    return without_run_ids(_GENERATED_SUFFIX.sub("", name))


class Framework(NamedTuple):
    noun: str
    needed: tuple[Clue, ...]  # a pod that has all of these is this tool's
    optional: tuple[Clue, ...] = ()
    step: Callable[..., str] = str  # its name, from those clues in order
    # Where a step's name leaves its pipeline out: what tells pipelines apart, beside the images.
    pipeline: tuple[Clue, ...] = ()
    run: Clue = ()  # and what tells them apart where even that is the same
    deletes: bool = False  # it ends a pod by deleting it, when all went well


FRAMEWORKS = (
    Framework(
        "Argo step",
        needed=(("workflows.argoproj.io/workflow",), ("workflows.argoproj.io/node-name",)),
        step=lambda workflow, node: _stem(workflow) + _ARGO_POSITION_OR_ITEM.sub("", node.removeprefix(workflow)),
    ),
    Framework(
        "Tekton task",
        needed=(("tekton.dev/pipelineTask", "tekton.dev/task"),),
        optional=(("tekton.dev/pipeline",),),
        # A pipeline that is written inside its run is named after the run.
        step=lambda task, pipeline: f"{_stem(pipeline)}/{task}" if _stem(pipeline) else task,
    ),
    Framework(
        "Spark application",
        needed=(("spark-role",), ("sparkoperator.k8s.io/app-name", "spark-app-name")),
        step=lambda role, application: f"{_stem(application)}/{role}",
        deletes=True,
    ),
    Framework(
        "GitLab job",
        needed=(("job.runner.gitlab.com/name",),),
        optional=(("project.runner.gitlab.com/id",),),
        step=lambda job, project: f"{project}/{_GITLAB_SHARD.sub('', job)}",
        deletes=True,
    ),
    Framework(
        "Nextflow process",
        needed=(("nextflow.io/processName",),),
        pipeline=(re.compile(r"(?<![^\s'\"])([^\s'\"]*)/[0-9a-f]{2}/[0-9a-f]{30}/\.command\.run"),),  # the work folder
        run=("nextflow.io/sessionId",),
    ),
    Framework(
        "Airflow task",
        needed=(("dag_id",), ("task_id",)),
        optional=(("kubernetes_pod_operator",),),
        # Such a task has two pods: the one that works, and the executor's, which waits for it.
        step=lambda dag, task, by_operator: f"{dag}/{task}/pod" if by_operator else f"{dag}/{task}",
    ),
    Framework(
        "GitHub scale set",
        needed=(("actions.github.com/scale-set-name",),),
        optional=(("app.kubernetes.io/component",),),
        step=lambda name, component: f"{name}/listener" if component.endswith("listener") else name,
    ),
    Framework(
        "Snakemake rule",  # its pods have no labels
        needed=(re.compile(r" --allowed-rules((?: [\w']+)+)"),),
        step=lambda rules: " ".join(sorted(set(rules.replace("'", "").split()))),
        pipeline=(re.compile(r" --snakefile (\S+)"), re.compile(r" --default-storage-prefix (\S+)")),
        run=re.compile(r"snakemake-workflow-sources\.([0-9a-f]+)"),
    ),
)
