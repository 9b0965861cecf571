"""Print, as JSON, the files of this machine that a probe may look at. Run it on a node to add a layout to trees/."""

import json
import re
import sys
from pathlib import Path

CGROUP_FILES = {"cpuacct.usage", "cpu.stat", "cgroup.type", "release_agent"}
OTHER_CONTROLLERS = {"blkio", "cpuset", "devices", "freezer", "memory", "pids", "systemd"}

root = Path("/sys/fs/cgroup")
files = {
    f"cgroup/{path.relative_to(root)}": path.read_text()
    for path in sorted(root.rglob("*"))
    if path.name in CGROUP_FILES and path.relative_to(root).parts[0] not in OTHER_CONTROLLERS
}
for pattern in ("cpufreq/cpuinfo_max_freq", "acpi_cppc/nominal_freq"):
    files |= {str(path)[1:]: path.read_text() for path in Path("/sys/devices/system/cpu").glob(f"cpu[0-9]*/{pattern}")}
files["proc/stat"] = "".join(re.findall(r"^cpu.*\n", Path("/proc/stat").read_text(), re.MULTILINE))
files["proc/cpuinfo"] = Path("/proc/cpuinfo").read_text()
json.dump(files, sys.stdout, indent=1)
print()
