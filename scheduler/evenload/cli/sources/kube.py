"""Reading a live cluster: kubectl's configuration, paged lists of raw JSON, and failures that say what to do."""

import json
import os
from collections.abc import Iterator, Mapping
from http import HTTPStatus
from pathlib import Path
from typing import Any

import urllib3
import yaml
from kubernetes.client.api_client import ApiClient
from kubernetes.client.configuration import Configuration
from kubernetes.client.exceptions import ApiException
from kubernetes.config.config_exception import ConfigException
from kubernetes.config.incluster_config import SERVICE_HOST_ENV_NAME, SERVICE_TOKEN_FILENAME, load_incluster_config
from kubernetes.config.kube_config import KubeConfigLoader

from evenload.cli.errors import CommandError
from evenload.kubeconfig import current_context, kubeconfig_paths, merge

PAGE_SIZE = 500
_CHOOSE = "Choose a cluster with --kubeconfig, KUBECONFIG or --context, as for kubectl."


class DeniedError(CommandError):
    """The server knows the user, who may not do this."""


class Kube:
    def __init__(self, kubeconfig: str | None, context: str | None, timeout: float) -> None:
        configuration = Configuration()
        configuration.retries = 2
        self.namespace = _configure(configuration, kubeconfig, context)  # the context's
        self.server: str = configuration.host
        self._client: Any = ApiClient(configuration)
        self._timeout = timeout

    def items(self, path: str, **query: str) -> Iterator[dict[str, Any]]:
        """The objects of a collection, with their kind. A page is dropped before the next one is fetched."""
        query["limit"] = str(PAGE_SIZE)
        while True:
            page = self._get(path, query)
            kind = page["kind"].removesuffix("List")
            for item in page["items"] or ():
                yield item | {"kind": kind, "apiVersion": page["apiVersion"]}
            query["continue"] = page["metadata"].get("continue")
            if not query["continue"]:
                return

    def _get(self, path: str, query: Mapping[str, str]) -> dict[str, Any]:
        request = self._client.param_serialize(
            "GET",
            path,
            query_params=list(query.items()),
            header_params={"Accept": "application/json", "Accept-Encoding": "gzip"},
            auth_settings=["BearerToken"],
        )
        try:
            reply = self._client.call_api(*request, _request_timeout=self._timeout)
            body = reply.read()
        except (urllib3.exceptions.HTTPError, ApiException, OSError) as error:
            raise CommandError(f"cannot reach {self.server}: {_root_cause(error)}", _CHOOSE) from None
        try:
            content = json.loads(body)
        except ValueError:
            content = None
        if reply.status == HTTPStatus.UNAUTHORIZED:
            advice = "Log in again, or choose another user with --context."
            raise CommandError(f"{self.server} does not accept your credentials", advice)
        if not isinstance(content, dict) or "kind" not in content:
            raise CommandError(f"{self.server} gave no Kubernetes reply to {path} (HTTP {reply.status})", _CHOOSE)
        if reply.status == HTTPStatus.FORBIDDEN:
            raise DeniedError(f"access denied: {content.get('message')}")
        if reply.status != HTTPStatus.OK:
            raise CommandError(f"{self.server} answered {reply.status} to {path}: {content.get('message')}")
        return content


def _root_cause(error: BaseException) -> str:
    while error.__cause__ is not None:
        error = error.__cause__
    return str(getattr(error, "strerror", None) or error)


def _configure(configuration: Configuration, kubeconfig: str | None, context: str | None) -> str:
    """Fill in the server and credentials, and return the default namespace."""
    paths = kubeconfig_paths(kubeconfig)
    try:
        merged = merge(paths)
        if merged.config is None:
            if kubeconfig or context or SERVICE_HOST_ENV_NAME not in os.environ:
                raise CommandError(f"there is no kubeconfig at {paths}", _CHOOSE)
            load_incluster_config(configuration)  # type: ignore[no-untyped-call]
            return Path(SERVICE_TOKEN_FILENAME).with_name("namespace").read_text().strip()
        context = context or current_context(merged)
        known = [entry["name"] for entry in merged.config.value["contexts"]]
        if context not in known:
            problem = f"has no context {context!r}" if context else "has no current context"
            raise CommandError(f"{paths} {problem}", f"Give --context one of: {', '.join(known) or 'none'}.")
        loader: Any = KubeConfigLoader(  # type: ignore[no-untyped-call]
            merged.config, active_context=context, config_base_path=None, config_persister=merged.save_changes
        )
        loader.load_and_set(configuration)
        return str(loader.current_context["context"].get("namespace") or "default")
    except (ConfigException, yaml.YAMLError, OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        cause = " ".join(str(error).split())
        raise CommandError(f"cannot use the kubeconfig at {paths}: {cause}", _CHOOSE) from None
