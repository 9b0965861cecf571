"""Has a real client make pods, and prints them. It needs that client, and no cluster.

python record.py airflow >airflow.json      with apache-airflow-core and apache-airflow-providers-cncf-kubernetes
python record.py snakemake >snakemake.json  with snakemake, its kubernetes executor plugin and its fs storage plugin
"""

import json
import os
import secrets
import sys
import tempfile
import uuid
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

from kubernetes import client

SNAKEFILE = """
rule all:
    input: "a.bam", "b.bam", "index.txt"
rule align:
    output: "{sample}.bam"
    resources: mem_mb=4000
    shell: "touch {output}"
rule index:
    output: "index.txt"
    resources: mem_mb=4000
    shell: "touch {output}"
"""


def airflow():
    os.environ |= {"AIRFLOW_HOME": os.getcwd(), "AIRFLOW__LOGGING__LOGGING_LEVEL": "ERROR"}
    from airflow.executors.workloads import ExecuteTask
    from airflow.providers.cncf.kubernetes.operators.pod import KubernetesPodOperator
    from airflow.providers.cncf.kubernetes.pod_generator import PodGenerator, workload_to_command_args

    template = client.V1Pod(spec=client.V1PodSpec(containers=[client.V1Container(name="base")], restart_policy="Never"))
    pods = {}
    for task, day in (("load", 1), ("load", 2), ("load", 3), ("report", 1)):
        names = {"dag_id": "sales", "task_id": task, "run_id": f"scheduled__2026-01-0{day}T00:00:00+00:00"}
        instance = names | {"id": uuid.uuid4(), "dag_version_id": uuid.uuid4(), "try_number": 1, "map_index": -1}
        workload = ExecuteTask(
            ti=instance | {"pool_slots": 1, "queue": "default", "priority_weight": 1},
            token=secrets.token_urlsafe(48),
            dag_rel_path="sales.py",
            bundle_info={"name": "dags-folder"},
            log_path="attempt=1.log",
        )
        pods[f"{task}-{day}"] = PodGenerator.construct_pod(
            **names,
            pod_id=f"sales-{task}-{day}",
            try_number=1,
            kube_image="apache/airflow:3",
            date=None,
            args=workload_to_command_args(workload),
            pod_override_object=None,
            base_worker_pod=template,
            namespace="default",
            scheduler_job_id="7",
        )
    operator = KubernetesPodOperator(task_id="report", image="apache/airflow:3", cmds=["report"], namespace="default")
    operator.hook = SimpleNamespace(is_in_cluster=True, get_namespace=lambda: "default")
    context = {"ti": SimpleNamespace(**instance), "run_id": names["run_id"], "dag": None}
    pods["report-by-operator"] = operator.build_pod_request_obj(context, dry_run=True)
    return "apache-airflow-providers-cncf-kubernetes", pods


def snakemake():
    from snakemake.cli import main

    pods = {}

    def create(_, namespace, job):
        pod = client.V1Pod(metadata=job.spec.template.metadata or client.V1ObjectMeta(), spec=job.spec.template.spec)
        # As the Job controller would.
        pod.metadata.name = f"{job.metadata.name}-x7k2p"
        pod.metadata.owner_references = [
            {"apiVersion": "batch/v1", "kind": "Job", "name": job.metadata.name, "controller": True}
        ]
        pods[pod.spec.containers[0].args[1].partition("--target-jobs ")[2].split()[0].strip("'")] = pod
        if len(pods) == 3:
            finish("snakemake-executor-plugin-kubernetes", pods)

    Path("Snakefile").write_text(SNAKEFILE)
    with (
        mock.patch("kubernetes.config.load_kube_config"),
        mock.patch("kubernetes.client.CoreV1Api"),
        mock.patch("kubernetes.client.BatchV1Api", type("Jobs", (mock.Mock,), {"create_namespaced_job": create})),
    ):
        main(["--executor=kubernetes", "-j3", "--default-storage-provider=fs", "--default-storage-prefix=store"])


def finish(package, pods):
    plain = client.ApiClient().sanitize_for_serialization
    rows = (f" {json.dumps(name)}: {json.dumps(plain(pod))}" for name, pod in sorted(pods.items()))
    print(f'{{"madeBy": "{package} {version(package)}", "pods": {{', ",\n".join(rows), "}}", sep="\n", flush=True)
    os._exit(0)  # Snakemake would wait for its jobs


os.chdir(tempfile.mkdtemp())
finish(*{"airflow": airflow, "snakemake": snakemake}[sys.argv[1]]())
