"""A core's rated clock. Never the present one: that wanders with power saving, and would make equal nodes unequal.

A rate says nothing of the work done in a cycle. Where processors differ in kind, set `evenload.io/cpu-hz` on the node.
"""

import re
from pathlib import Path
from statistics import fmean

from evenload.agent.probes.files import ProbeError, counts

_STEP_HZ = 1e7  # calibration at boot differs by a few kHz between equal machines
_PLAUSIBLE_HZ = (1e8, 2e10)


def clock_rate(proc_root: Path, sys_root: Path) -> tuple[float | None, str]:
    """Hertz and where the figure came from; `(None, "none")` where the machine does not say, as on many ARM servers."""
    cpus = sys_root / "devices/system/cpu"
    for source, rates in (
        ("cpufreq", _per_cpu(cpus, "cpufreq/cpuinfo_max_freq", 1e3)),
        ("acpi-cppc", _per_cpu(cpus, "acpi_cppc/nominal_freq", 1e6)),
        *_from_cpuinfo(proc_root / "cpuinfo"),
    ):
        plausible = [hz for hz in rates if _PLAUSIBLE_HZ[0] <= hz <= _PLAUSIBLE_HZ[1]]
        if plausible:
            return round(fmean(plausible) / _STEP_HZ) * _STEP_HZ, source
    return None, "none"


def _per_cpu(cpus: Path, name: str, unit_hz: float) -> list[float]:
    rates = []
    for path in cpus.glob(f"cpu[0-9]*/{name}"):
        try:
            rates.append(counts(str(path), None, 1)[0] * unit_hz)
        except ProbeError:
            continue  # an offline CPU
    return rates


def _from_cpuinfo(path: Path) -> list[tuple[str, list[float]]]:
    try:
        text = path.read_text(errors="replace")
    except OSError:
        return []

    def rates(pattern: str, unit_hz: float) -> list[float]:
        return [float(number) * unit_hz for number in re.findall(pattern, text, re.MULTILINE)]

    if not re.search(r"^flags\s*:.*\baperfmperf\b", text, re.MULTILINE):
        return [("cpuinfo", rates(r"^cpu MHz\s*: (\d+(?:\.\d+)?)$", 1e6))]
    # On such an x86, "cpu MHz" is a recent average. Its BogoMIPS is twice the fixed rate of the time-stamp counter.
    return [
        ("model-name", rates(r"^model name\s*:.*@ (\d+(?:\.\d+)?) ?GHz", 1e9)),
        ("tsc", rates(r"^bogomips\s*: (\d+(?:\.\d+)?)$", 0.5e6)),
    ]
