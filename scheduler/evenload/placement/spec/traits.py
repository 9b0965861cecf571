"""What a pod's manifest tells of how it will run, beyond its amount of work. Internal."""

from typing import NamedTuple

from evenload.load.work import Work
from evenload.placement import fields
from evenload.placement.fields import Json


class Traits(NamedTuple):
    ends: bool = False  # by itself, as a job does and a service does not


NO_TRAITS = Traits()


def parse_traits(metadata: Json, spec: Json, status: Json, owner: tuple[str, str] | None, work: Work) -> Traits:
    declares_work = work.cycles is not None or work.cpu_seconds is not None
    restarts_always = fields.text(spec, "restartPolicy", "spec.") in ("", "Always")
    return Traits(ends=declares_work or not restarts_always or (owner is not None and owner[0] == "Job"))
