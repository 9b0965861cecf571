"""The files here are constructed; test_probes.py reads a recorded /proc/cpuinfo."""

import pytest

from evenload.agent.probes.clock_rate import clock_rate

ARM = "processor\t: 0\nBogoMIPS\t: 243.75\nFeatures\t: fp asimd\nCPU part\t: 0xd0c\n"


def x86(mhz, flags="fpu aperfmperf", model="AMD EPYC 7763 64-Core Processor"):
    return f"processor\t: 0\nmodel name\t: {model}\ncpu MHz\t\t: {mhz}\nflags\t\t: {flags}\nbogomips\t: 4900.02\n"


CASES = {
    "cpufreq beats the present rate": (x86(800), {"cpu0/cpufreq/cpuinfo_max_freq": 3500000}, (3.5e9, "cpufreq")),
    "big and little cores are averaged": (
        ARM,
        {"cpu0/cpufreq/cpuinfo_max_freq": 1800000, "cpu1/cpufreq/cpuinfo_max_freq": 2400000},
        (2.1e9, "cpufreq"),
    ),
    "an unreadable CPU is left out": (
        ARM,
        {"cpu0/cpufreq/cpuinfo_max_freq": 1800000, "cpu1/cpufreq/cpuinfo_max_freq": "<unknown>"},
        (1.8e9, "cpufreq"),
    ),
    "an ARM server with CPPC": (ARM, {"cpu0/acpi_cppc/nominal_freq": 3000}, (3e9, "acpi-cppc")),
    "firmware that says 0": (ARM, {"cpu0/acpi_cppc/nominal_freq": 0}, (None, "none")),
    "ARM's BogoMIPS is no clock rate": (ARM, {}, (None, "none")),
    "an idle x86": (x86("1497.310"), {}, (2.45e9, "tsc")),
    "the same x86 when busy": (x86("3243.882"), {}, (2.45e9, "tsc")),
    "a rate in the name": (x86(1200, model="Xeon(R) Platinum 8259CL CPU @ 2.50GHz"), {}, (2.5e9, "model-name")),
    "a fixed rate, calibrated low": (x86("2599.998", flags="fpu"), {}, (2.6e9, "cpuinfo")),
    "a fixed rate, calibrated high": (x86("2600.012", flags="fpu"), {}, (2.6e9, "cpuinfo")),
}


@pytest.mark.parametrize(("cpuinfo", "sysfs", "expected"), CASES.values(), ids=CASES)
def test_clock_rate(tmp_path, cpuinfo, sysfs, expected):
    (tmp_path / "cpuinfo").write_text(cpuinfo)
    for name, value in sysfs.items():
        path = tmp_path / "devices/system/cpu" / name
        path.parent.mkdir(parents=True)
        path.write_text(f"{value}\n")
    assert clock_rate(tmp_path, tmp_path) == expected


def test_no_files_no_rate(tmp_path):
    assert clock_rate(tmp_path, tmp_path) == (None, "none")
