"""Choosing a kubeconfig and its context as kubectl does."""

import os
from typing import Any


def kubeconfig_paths(given: str | None) -> str:
    return given or os.environ.get("KUBECONFIG") or "~/.kube/config"


def merge(paths: str) -> Any:
    """The files as the kubernetes library holds them, which can also save them."""
    from kubernetes.config.kube_config import KubeConfigMerger  # takes half a second

    return KubeConfigMerger(paths)  # type: ignore[no-untyped-call]


def current_context(merged: Any) -> str | None:
    """For kubectl the first file that names one wins; the library would take the last."""
    return next(filter(None, (file.get("current-context") for file in merged.config_files.values())), None)
