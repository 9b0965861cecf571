"""Each pod's CPU time, from the cgroups that the kubelet makes with either of its drivers.

cgroupfs: `kubepods/burstable/pod<uid>`. systemd: `kubepods.slice/kubepods-burstable.slice/...-pod<uid>.slice`, with
`_` for `-` in the uid. Guaranteed pods sit one level up. A kubelet with a cgroup root, as on kind, adds a level above.
"""

import os
import re
from collections.abc import Iterator
from typing import Self

from evenload.agent.probes.cgroup import CgroupProbe
from evenload.agent.probes.files import ProbeError

_ALL_PODS = re.compile(r"kubepods|(.+-)?kubepods\.slice")
_QOS_CLASS = re.compile(r"(.+-)?(burstable|besteffort)(\.slice)?")
_POD = re.compile(r"(?:.+-)?pod([0-9a-f_-]+)(?:\.slice)?")


class PodCgroups:
    def __init__(self, cgroup: CgroupProbe, directory: str) -> None:
        self.source = cgroup.source
        self._cgroup = cgroup
        self._directory = directory
        # Paths are within a hierarchy, and the same in each.
        self.path = directory.removeprefix(cgroup.top)
        self.last_seen: dict[str, str] = {}  # by uid, the path of each pod that `cpu_seconds` last listed

    @classmethod
    def find(cls, cgroup: CgroupProbe) -> Self | None:
        level = [cgroup.top]
        for _ in range(2):
            children = [child for parent in level for child in _children_if_readable(parent)]
            for child in children:
                if _ALL_PODS.fullmatch(child.name) and os.access(child.path, os.R_OK | os.X_OK):
                    return cls(cgroup, child.path)
            level = sorted(child.path for child in children)
        return None

    def cpu_seconds(self) -> dict[str, float]:
        """By pod uid. A static pod appears under its configuration's hash, which is not its mirror pod's uid."""
        counters: dict[str, float] = {}
        self.last_seen = {uid: directory.removeprefix(self._cgroup.top) for uid, directory in _pods_in(self._directory)}
        for uid, path in self.last_seen.items():
            try:
                counters[uid] = self._cgroup.cpu_seconds_of(self._cgroup.top + path)
            except ProbeError:
                continue  # removed since it was listed; whatever it uses is in the node's total anyway
        return counters

    def paths(self) -> tuple[dict[str, str], dict[str, str]]:
        """The Guaranteed pods and the others: by uid, each one's path, which is the same in every hierarchy."""
        guaranteed: dict[str, str] = {}
        others: dict[str, str] = {}
        for uid, directory in _pods_in(self._directory):
            pods = guaranteed if os.path.dirname(directory) == self._directory else others
            pods[uid] = directory.removeprefix(self._cgroup.top)
        return guaranteed, others


def _pods_in(directory: str) -> Iterator[tuple[str, str]]:
    for child in _children(directory):
        if pod := _POD.fullmatch(child.name):
            yield pod[1].replace("_", "-"), child.path
        elif _QOS_CLASS.fullmatch(child.name):
            yield from _pods_in(child.path)


def _children(directory: str) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(directory) as entries:
            return [entry for entry in entries if entry.is_dir(follow_symlinks=False)]
    except OSError as error:
        raise ProbeError(f"cannot list {directory}: {error.strerror}") from None


def _children_if_readable(directory: str) -> list[os.DirEntry[str]]:
    try:
        return _children(directory)
    except ProbeError:
        return []
