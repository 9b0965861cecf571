"""What every experiment takes and gives."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, Any]
_Job = TypeVar("_Job")


class Progress(Protocol):
    """Wraps an experiment's jobs to show how far it is. `tqdm` fits."""

    def __call__(self, jobs: Sequence[_Job], /) -> Iterable[_Job]: ...


def silent(jobs: Sequence[_Job], /) -> Iterable[_Job]:
    return jobs


@dataclass(frozen=True, slots=True)
class Report:
    rows: list[Row]  # all with the same keys
    notes: list[str] = field(default_factory=list)
    summary: Row = field(default_factory=dict)  # the top level of the JSON
    draw: "Callable[[Figure], None] | None" = None
    failure: str | None = None  # why the rows are not to be taken as a success
