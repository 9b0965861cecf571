"""Reading `-f` for `plan` and `explain`, and telling the user what was doubtful in it."""

import gc
from collections import defaultdict
from collections.abc import Sequence

from evenload.cli.errors import BAD_INPUT, CommandError
from evenload.cli.views.terminal import warn
from evenload.cli.views.wording import count, some
from evenload.manifests.errors import ManifestError
from evenload.manifests.loader import Loaded, load
from evenload.manifests.snapshot import Snapshot

_MOST_WARNINGS = 20


def read_files(files: Sequence[str]) -> Loaded:
    gc.disable()  # reading makes no cycles, and each collection would walk all that has been read so far
    try:
        return load(files)
    except ManifestError as error:
        raise CommandError(str(error), status=BAD_INPUT) from None
    finally:
        gc.freeze()
        gc.enable()


def annotation_warnings(snapshot: Snapshot) -> list[str]:
    """One line for each invalid annotation, however many replicas carry it."""
    carriers = defaultdict(list)
    for node in snapshot.nodes.values():
        for warning in node.warnings:
            carriers["Node", warning].append(node.name)
    for pod in snapshot.pods.values():
        for warning in pod.warnings:
            carriers["Pod", warning].append(f"{pod.namespace}/{pod.name}")
    return [f"{kind} {some(who, 3)}: {warning}" for (kind, warning), who in carriers.items()]


def print_warnings(warnings: Sequence[str], skipped: dict[str, int]) -> None:
    """On standard error, so that JSON stays clean."""
    for warning in warnings[:_MOST_WARNINGS]:
        warn(warning)
    if len(warnings) > _MOST_WARNINGS:
        warn(f"and {len(warnings) - _MOST_WARNINGS:,} more; -o json lists them all")
    if skipped:
        kinds = some([f"{number:,} {kind}" for kind, number in skipped.items()], 10)
        warn(f"skipped {count(sum(skipped.values()), 'object')} of other kinds: {kinds}")
