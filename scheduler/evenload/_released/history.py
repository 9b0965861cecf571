"""Estimates by a pod's owner alone, for programs that have no manifest to find its kin in."""

import itertools
from dataclasses import replace

from evenload.load.estimates import Estimates, Run, kin_of_owner
from evenload.load.work import PodEntry, Usage

Owner = tuple[str, str]  # kind and name


class History:
    def __init__(self) -> None:
        self._estimates = Estimates()
        self._numbers = itertools.count()

    def record(self, namespace: str, owner: Owner, usage: Usage) -> None:
        usage = replace(usage, uid=str(next(self._numbers)))  # every record counts, whatever its uid
        self._estimates.record(namespace, kin_of_owner(owner), Run.of(usage, 0.0, ends=runs_to_completion(owner)))

    def estimate(self, uid: str, namespace: str, owner: Owner) -> PodEntry | None:
        """A Job's pod gets a total and a pace. Any other runs until it is stopped, so it gets only the pace."""
        known = self._estimates.find(namespace, kin_of_owner(owner))
        return None if known is None else PodEntry(uid, known.cycles, known.cores)


def runs_to_completion(owner: Owner) -> bool:
    return owner[0] == "Job"
