"""The flags of evenload-operator."""

import argparse
import math
import re
import socket
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TypeVar

from evenload.flags import add_logging_flags, duration
from evenload.rounds.settings import Settings

Number = TypeVar("Number", int, float)

_DNS_LABEL = r"[a-z0-9]([-a-z0-9]*[a-z0-9])?"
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
    groups = {title: parser.add_argument_group(title) for title in ("cluster", "scheduling", "serving")}

    def flag(group: str, name: str, parse: Callable[[str], object], meaning: str, default: object = None) -> None:
        shown = "" if default is None else " (default: %(default)s)"
        groups[group].add_argument(name, type=parse, default=default, help=meaning + shown)

    groups["cluster"].add_argument("--namespace", type=_name, required=True, help="of the Lease, agents and status")
    flag("cluster", "--kubeconfig", str, "without it: $KUBECONFIG, the pod's ServiceAccount, then ~/.kube/config")
    flag("cluster", "--context", str, "a context of the kubeconfig")
    flag("cluster", "--name", _name, "of the Lease; the status ConfigMap is NAME-status", "evenload")
    flag("cluster", "--identity", _text, "this replica's name in the Lease and in events", socket.gethostname())
    groups["cluster"].add_argument(
        "--agent-selector",
        dest="agent_labels",
        type=_labels,
        default="app.kubernetes.io/component=agent",
        help="the labels of the agents' pods, as a=b,c=d (default: %(default)s)",
    )
    flag("cluster", "--tls-dir", Path, "holds tls.crt, tls.key and ca.crt for the agents; plain text without it")
    flag("cluster", "--lease-duration", _within(duration, 2, 3600), "how long a dead leader keeps the Lease", "15s")
    flag("cluster", "--watch-timeout", _within(duration, 1, 3600), "how often watches are opened anew", "20s")

    usual, seconds = Settings(), _within(duration, 0.001, 7 * 86400)
    for name, parse, meaning in (
        ("--scheduler-name", _name, "the spec.schedulerName to serve"),
        ("--horizon", seconds, "how far ahead load is counted"),
        ("--epsilon", _within(float, 1e-9, 0.5), "how close to the true level the agents stop"),
        ("--linger", _linger, "the pause in arrivals that closes a bucket, or off for one bucket each horizon"),
        ("--max-linger", duration, "how long a steady stream can hold a bucket open"),
        ("--bucket-size", _within(int, 1), "the most pods in a round"),
        ("--max-utilization", _within(float, 0.001, 1000), "pods wait rather than push a node above this"),
        ("--max-wait", duration, "after this long the oldest waiting pod is placed regardless of load"),
        ("--tolerance", _within(float, 0, 1), "soft rules choose among nodes that would end this close"),
        ("--refresh", seconds, "the pause between rounds when idle"),
        ("--bind-concurrency", _within(int, 1, 1024), "the most bindings under way at once"),
    ):
        flag("scheduling", name, parse, meaning, getattr(usual, name[2:].replace("-", "_")))
    groups["scheduling"].add_argument(
        "--no-fallback", dest="fallback", action="store_false", help="with no agents, make pods wait"
    )

    flag("serving", "--metrics-port", _within(int, 0, 65535), "of /metrics, /healthz and /readyz; 0 for none", 9400)
    flag("serving", "--bind-address", str, "where that port listens; everywhere without it")
    add_logging_flags(parser)
    return parser


def _within(parse: Callable[[str], Number], low: float, high: float = math.inf) -> Callable[[str], Number]:
    def parse_and_check(text: str) -> Number:
        try:
            value = parse(text)
        except ValueError:
            raise argparse.ArgumentTypeError(f"{text!r} is not a {'whole ' if parse is int else ''}number") from None
        if not low <= value <= high:
            bounds = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
            raise argparse.ArgumentTypeError(f"{text!r} must be {bounds}{' seconds' if parse is duration else ''}")
        return value

    return parse_and_check


def _linger(text: str) -> float | None:
    return None if text == "off" else duration(text)


def _text(text: str) -> str:
    if not text.strip():
        raise argparse.ArgumentTypeError("must not be empty")
    return text


def _name(text: str) -> str:
    if len(text) > 63 or not re.fullmatch(rf"{_DNS_LABEL}(\.{_DNS_LABEL})*", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a name of up to 63 lower-case letters, digits, - and .")
    return text


def _labels(text: str) -> dict[str, str]:
    labels = {}
    for part in text.split(","):
        if not (pair := _LABEL_PAIR.fullmatch(part)):
            raise argparse.ArgumentTypeError(f"{part!r} is not of the form key=value")
        labels[pair[1]] = pair[2]
    return labels
