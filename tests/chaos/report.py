"""What a subcommand found, as a table and as JSON."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.plotting import save_json


class Row(NamedTuple):
    name: str
    value: float | str
    target: str = ""
    met: bool = True


@dataclass(frozen=True)
class Report:
    rows: Sequence[Row]
    details: dict[str, Any] = field(default_factory=dict)  # for the JSON alone

    @property
    def met(self) -> bool:
        return all(row.met for row in self.rows)

    def publish(self, path: Path) -> None:
        names, values = (max(len(str(row[column])) for row in self.rows) for column in (0, 1))
        for name, value, target, met in self.rows:
            print(f"{name:<{names}}  {value:>{values}}  {target}{'' if met else '  MISSED'}".rstrip())
        figures = {row.name.strip(): row.value for row in self.rows}
        missed = [row.name.strip() for row in self.rows if not row.met]
        save_json({"figures": figures, "missed": missed, **self.details}, path)
