"""The node's working set, as the kubelet counts it to evict: memory in use, less the inactive file cache. Internal."""

from pathlib import Path

from evenload.agent.probes.files import ProbeError, counts, labelled_counts


def machine_memory_bytes(proc_root: Path) -> float | None:
    try:
        total, free, inactive = labelled_counts(f"{proc_root}/meminfo", b"MemTotal:", b"MemFree:", b"Inactive(file):")
    except ProbeError:
        return None
    return 1024.0 * max(total - free - inactive, 0)


def cgroup_memory_bytes(cgroup_root: Path) -> float | None:
    """For a node that shares a kernel. It is cgroup v1 or v2, whichever has the memory controller."""
    for directory, usage, label in (
        (cgroup_root / "memory", "memory.usage_in_bytes", b"total_inactive_file"),
        (cgroup_root, "memory.current", b"inactive_file"),
    ):
        try:
            (used,) = counts(f"{directory}/{usage}", None, 1)
            (inactive,) = labelled_counts(f"{directory}/memory.stat", label)
        except ProbeError:
            continue
        return float(max(used - inactive, 0))
    return None
