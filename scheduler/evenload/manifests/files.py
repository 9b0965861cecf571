"""Files, folders and standard input to a stream of Kubernetes objects, with Lists unwrapped."""

import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from evenload.manifests import limits
from evenload.manifests.decoding import decode
from evenload.manifests.errors import ManifestError, Place
from evenload.manifests.json_reader import looks_like_json, read_json
from evenload.manifests.parsed import Parsed, Repeat, with_kind_of
from evenload.manifests.slips import advice_for
from evenload.manifests.yaml_reader import read_yaml

STDIN = "<stdin>"
_SUFFIXES = (".yaml", ".yml", ".json")
# As kubectl and most people write a pod, in YAML or JSON. A reference to one has no metadata.
_POD = re.compile(rb'Pod"?,?\s{0,32}"?metadata"?:')
_LEAST_POD_BYTES = 24
_SCAN_BYTES = 1 << 20


class Found(NamedTuple):
    obj: dict[str, Any]  # its "kind" is text
    place: Place
    repeats: tuple[Repeat, ...] = ()


def read_objects(arguments: Sequence[str], warn: Callable[[str], None]) -> Iterator[Found]:
    """`-` is standard input. A folder stands for the YAML and JSON files in and below it, in the order of names."""
    try:
        files = [(name, name != argument) for argument in arguments for name in _files(argument)]
        _check_size([name for name, _ in files])
    except OSError as error:
        raise _unreadable(error, error.filename or STDIN) from None
    for name, in_folder in files:
        source = STDIN if name == "-" else name
        try:
            if name == "-":
                yield from _objects(_parse(sys.stdin.buffer, source), source, None)
            else:
                with open(name, "rb") as stream:
                    yield from _objects(_parse(stream, source), source, warn if in_folder else None)
        except OSError as error:
            raise _unreadable(error, source) from None


def _unreadable(error: OSError, source: str) -> ManifestError:
    return ManifestError(Place(source), (error.strerror or str(error)).lower())


def _files(argument: str) -> list[str]:
    if argument == "-" or not os.path.isdir(argument):
        return [argument]

    def fail(error: OSError) -> None:
        raise error

    found: list[str] = []
    for folder, folders, names in os.walk(argument, onerror=fail):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        wanted = (name for name in names if Path(name).suffix.lower() in _SUFFIXES and not name.startswith("."))
        found += (os.path.join(folder, name) for name in sorted(wanted))
    if not found:
        raise ManifestError(Place(argument), f"the folder holds no {', '.join(_SUFFIXES)} file")
    return found


def _check_size(names: list[str]) -> None:
    total = 0
    for name in names:
        total += 0 if name == "-" else os.stat(name).st_size
        if total > limits.INPUT_BYTES:
            raise ManifestError(Place(name), limits.TOO_MUCH_INPUT)
    pods = 0
    for name in names if total > limits.PODS * _LEAST_POD_BYTES else ():
        if name != "-" and os.path.isfile(name) and (pods := pods + _evident_pods(name)) > limits.PODS:
            raise ManifestError(Place(name), f"more than the limit of {limits.PODS:,} objects of kind Pod")


def _evident_pods(name: str) -> int:
    """It may miss some, which reading then counts, but it parses nothing."""
    pods, tail = 0, b""
    with open(name, "rb") as stream:
        while piece := stream.read(_SCAN_BYTES):
            pods += len(_POD.findall(tail + piece)) - len(_POD.findall(tail))
            tail = piece[-64:]
    return pods


def _parse(stream: BinaryIO, source: str) -> Iterator[Parsed]:
    pieces = decode(stream, source)
    start = next(pieces, "")
    return (read_json if looks_like_json(start) else read_yaml)(chain([start], pieces), source)


def _objects(parsed: Iterator[Parsed], source: str, warn_of_stray: Callable[[str], None] | None) -> Iterator[Found]:
    kindless: list[Parsed] = []  # the items of a PodList have no kind, and the list may give its own after them
    for entry in parsed:
        value, place = entry.value, Place(source, entry.line)
        if value is None:
            continue
        if entry.is_item and not (isinstance(value, dict) and "kind" in value):
            if not isinstance(value, dict) and not warn_of_stray:
                raise _no_object(value, place)
            kindless.append(entry)
            continue
        ready = [entry]
        if not entry.is_item:
            ready += [item._replace(value=with_kind_of(value, item.value)) for item in kindless]
            kindless = []
        for each, line, _, repeats in ready:
            at = Place(source, line)
            if warn_of_stray and not (isinstance(each, dict) and each.keys() & {"kind", "metadata", "items"}):
                warn_of_stray(f"{at}: skipped, as it is no Kubernetes object")
            else:
                yield from _unwrap(each, at, repeats)


def _unwrap(value: Any, place: Place, repeats: tuple[Repeat, ...] = ()) -> Iterator[Found]:
    if not isinstance(value, dict):
        raise _no_object(value, place)
    kind = value.get("kind")
    if not kind or not isinstance(kind, str):
        hint = "; kubectl writes a List's kind last, so is the file cut short?" if "items" in value else ""
        raise ManifestError(place, f"the object has no kind{hint}")
    if kind != "List" and not (kind.endswith("List") and "items" in value):
        yield Found(value, place, repeats)
        return
    items = value.get("items") or []
    if not isinstance(items, list):
        raise ManifestError(place, f"{kind}: items must be a list")
    for item in items:
        yield from _unwrap(with_kind_of(value, item), place)


def _no_object(value: Any, place: Place) -> ManifestError:
    found = "a list" if isinstance(value, list) else repr(str(value)[:40])
    cause = f"expected a Kubernetes object, as `kubectl get -o yaml` prints it, but found {found}"
    return ManifestError(place, cause + (advice_for(value[:200]) if isinstance(value, str) else ""))
