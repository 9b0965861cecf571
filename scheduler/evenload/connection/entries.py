"""Finds the cluster and the user to connect as: in kubeconfig files, or in the pod's ServiceAccount. Internal."""

import base64
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import yaml

from evenload.connection.errors import CredentialsError
from evenload.kubeconfig import kubeconfig_paths

SERVICE_ACCOUNT = Path("/var/run/secrets/kubernetes.io/serviceaccount")
CHOOSE = "Choose a cluster with --kubeconfig, KUBECONFIG or --context, as for kubectl."
_KINDS = {str: "text", bool: "true or false", list: "a list", dict: "a mapping"}

T = TypeVar("T", str, bool, list[Any], dict[str, Any])


@dataclass(frozen=True, slots=True)
class Entry:
    """A cluster, a user or a context, or a part of one."""

    title: str  # for errors
    fields: Mapping[str, Any] = field(repr=False)
    file: Path = Path()  # relative paths start beside it
    name: str = ""

    def error(self, cause: str, *advice: str) -> CredentialsError:
        return CredentialsError(f"cannot use {self.title}: {cause}", *advice)

    def get(self, key: str, kind: type[T]) -> T:
        """An absent field is empty."""
        value = self.fields.get(key)
        if value is None:
            return kind()
        if not isinstance(value, kind):
            raise self.error(f"{key} must be {_KINDS[kind]}")
        return value

    def texts(self, key: str) -> list[str]:
        if not all(isinstance(each, str) for each in self.get(key, list)):
            raise self.error(f"{key} must be a list of texts")
        return self.get(key, list)

    def part(self, key: str) -> "Entry":
        return Entry(f"{self.title}: {key}", self.get(key, dict), self.file, self.name)

    def parts(self, key: str) -> list["Entry"]:
        if not all(isinstance(each, dict) for each in self.get(key, list)):
            raise self.error(f"{key} must be a list of mappings")
        return [Entry(f"{self.title}: {key}", each, self.file) for each in self.get(key, list)]

    def read(self, key: str) -> bytes:
        """What the field KEY-data holds, or else the file that KEY names. Empty if neither is there."""
        if data := self.get(f"{key}-data", str):
            try:
                return base64.b64decode("".join(data.split()), validate=True)
            except ValueError:
                raise self.error(f"{key}-data is not base64") from None
        if not (name := self.get(key, str)):
            return b""
        try:
            content = (self.file.parent / name).read_bytes()
        except (OSError, ValueError) as error:
            # A key or a token is sometimes pasted where its file's name belongs.
            shown = f" {name}" if "/" in name and len(name) < 200 and name.isprintable() else ""
            raise self.error(f"cannot read {key}{shown}: {getattr(error, 'strerror', 'not a path')}") from None
        if not content.strip():
            raise self.error(f"{key} {name} is empty")
        return content


class Choice(NamedTuple):
    cluster: Entry
    user: Entry
    namespace: str
    context: str | None  # None for the pod's ServiceAccount


def choose(kubeconfig: str | None, context: str | None, pod_first: bool) -> Choice:
    """In a pod, its ServiceAccount stands in for a missing kubeconfig. With `pod_first`, for ~/.kube/config too."""
    in_pod = not (kubeconfig or context) and "KUBERNETES_SERVICE_HOST" in os.environ
    if in_pod and pod_first and not os.environ.get("KUBECONFIG"):
        return _service_account()
    paths = kubeconfig_paths(kubeconfig)
    files = [file for path in paths.split(os.pathsep) if path and (file := _read(Path(os.path.expanduser(path))))]
    clusters, users, contexts = (_named(files, kind) for kind in ("cluster", "user", "context"))
    if in_pod and not contexts:
        return _service_account()
    if not files:
        raise CredentialsError(f"there is no kubeconfig at {paths}", CHOOSE)
    context = context or next(filter(None, (file.get("current-context", str) for file in files)), "")
    if context not in contexts:
        problem = f"has no context {context!r}" if context else "has no current context"
        advice = f"Give --context one of: {', '.join(contexts)}." if contexts else CHOOSE
        raise CredentialsError(f"cannot use the kubeconfig at {paths}: it {problem}", advice)
    chosen = contexts[context]
    cluster, user = chosen.get("cluster", str), chosen.get("user", str)
    if cluster not in clusters:
        raise chosen.error(f"there is no cluster {cluster!r}", CHOOSE)
    if user and user not in users and clusters[cluster].get("server", str).startswith("https:"):
        raise chosen.error(f"there is no user {user!r}", CHOOSE)
    nobody = Entry(chosen.title, {})
    return Choice(clusters[cluster], users.get(user, nobody), chosen.get("namespace", str) or "default", context)


def _read(path: Path) -> Entry | None:
    file = Entry(f"the kubeconfig at {path}", {}, path.absolute())
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        return None
    except OSError as error:
        raise file.error(str(error.strerror), CHOOSE) from None
    try:
        fields = _parse(content)
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        # The parser's own message quotes the line, which may hold a token.
        mark = getattr(error, "problem_mark", None)
        raise file.error(f"it is not YAML{f', at line {mark.line + 1}' if mark else ''}", CHOOSE) from None
    if not isinstance(fields, dict | None):
        raise file.error("it is not a mapping", CHOOSE)
    return Entry(file.title, fields or {}, file.file)


def _parse(content: bytes) -> object:
    try:
        return json.loads(content)  # which may have tabs where YAML may not
    except ValueError:
        return next(yaml.safe_load_all(content), None)


def _named(files: list[Entry], kind: str) -> dict[str, Entry]:
    """The first file to use a name keeps it."""
    found: dict[str, Entry] = {}
    for file in files:
        for item in file.parts(f"{kind}s"):
            name = str(item.fields.get("name") or "")
            found.setdefault(name, Entry(f"{file.title}: {kind} {name!r}", item.get(kind, dict), file.file, name))
    return found


def _service_account() -> Choice:
    title = "the pod's ServiceAccount"
    host, port = os.environ["KUBERNETES_SERVICE_HOST"], os.environ.get("KUBERNETES_SERVICE_PORT", "443")
    server = f"https://[{host}]:{port}" if ":" in host else f"https://{host}:{port}"
    cluster = Entry(title, {"server": server, "certificate-authority": str(SERVICE_ACCOUNT / "ca.crt")})
    try:
        namespace = (SERVICE_ACCOUNT / "namespace").read_text().strip()
    except OSError:
        namespace = ""
    return Choice(cluster, Entry(title, {"tokenFile": str(SERVICE_ACCOUNT / "token")}), namespace or "default", None)
