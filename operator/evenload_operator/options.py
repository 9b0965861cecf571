"""The flags of evenload-operator."""

import argparse
import re
import socket
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path

from evenload import __version__
from evenload.flags import add_logging_flags, dns_name, duration, port, within
from evenload.scheduling.setting_flags import add_setting_flags
from evenload.scheduling.settings import Settings

_LABEL_PAIR = re.compile(r"\s*([\w./-]+)\s*==?\s*([\w.-]*)\s*")


@dataclass(frozen=True, slots=True)
class Options:
    kubeconfig: str | None
    context: str | None
    namespace: str
    name: str
    identity: str
    agent_labels: Mapping[str, str]
    tls_dir: Path | None
    bind_address: str | None
    metrics_port: int
    lease_duration: float
    watch_timeout: float
    log_level: str
    log_format: str
    settings: Settings


def parse_options(arguments: Sequence[str] | None = None) -> Options:
    """Exits with status 2 and a message that names the flag."""
    given = vars(_parser().parse_args(arguments))
    settings = Settings(**{field.name: given.pop(field.name) for field in fields(Settings)})
    return Options(settings=settings, **given)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="evenload-operator", description="Binds pending pods so that all nodes end at the same CPU utilisation."
    )
    parser.add_argument("--version", action="version", version=f"evenload-operator {__version__}")
    groups = {title: parser.add_argument_group(title) for title in ("cluster", "scheduling", "serving")}

    def flag(group: str, name: str, parse: Callable[[str], object], meaning: str, default: object = None) -> None:
        shown = "" if default is None else " (default: %(default)s)"
        groups[group].add_argument(name, type=parse, default=default, help=meaning + shown)

    groups["cluster"].add_argument("--namespace", type=dns_name, required=True, help="of the Lease, agents and status")
    flag("cluster", "--kubeconfig", str, "without it: $KUBECONFIG, the pod's ServiceAccount, then ~/.kube/config")
    flag("cluster", "--context", str, "a context of the kubeconfig")
    flag("cluster", "--name", dns_name, "of the Lease; the status ConfigMap is NAME-status", "evenload")
    flag("cluster", "--identity", _text, "this replica's name in the Lease and in events", socket.gethostname())
    groups["cluster"].add_argument(
        "--agent-selector",
        dest="agent_labels",
        type=_labels,
        default="app.kubernetes.io/component=agent",
        help="the labels of the agents' pods, as a=b,c=d (default: %(default)s)",
    )
    flag("cluster", "--tls-dir", Path, "holds tls.crt, tls.key and ca.crt for the agents; plain text without it")
    flag("cluster", "--lease-duration", within(duration, 2, 3600), "how long a dead leader keeps the Lease", "15s")
    flag("cluster", "--watch-timeout", within(duration, 1, 3600), "how often watches are opened anew", "20s")

    add_setting_flags(groups["scheduling"], Settings())
    groups["scheduling"].add_argument(
        "--no-fallback", dest="fallback", action="store_false", help="with no agents, make pods wait"
    )

    flag("serving", "--metrics-port", port, "of /metrics, /healthz and /readyz; 0 for none", 9400)
    flag("serving", "--bind-address", str, "where that port listens; everywhere without it")
    add_logging_flags(parser)
    return parser


def _text(text: str) -> str:
    if not text.strip():
        raise argparse.ArgumentTypeError("must not be empty")
    return text


def _labels(text: str) -> dict[str, str]:
    labels = {}
    for part in text.split(","):
        if not (pair := _LABEL_PAIR.fullmatch(part)):
            raise argparse.ArgumentTypeError(f"{part!r} is not of the form key=value")
        labels[pair[1]] = pair[2]
    return labels
