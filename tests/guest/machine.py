"""Builds and boots the guest: Debian with systemd, one CPU and no network device. Needs root and a Debian host."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from tests.cluster.clusters import ROOT, output_of

CACHE = Path.home() / ".cache/evenload-cluster/guest"
SUITE = "forky"  # the first whose user-mode Linux can run containers
PACKAGES = (
    "systemd,systemd-sysv,dbus,containerd,runc,iproute2,kmod,procps,mount,util-linux,busybox-static,python3,"
    "libstdc++6,user-mode-linux"
)
AGENT_NEEDS = ("grpcio", "grpcio-health-checking", "prometheus-client", "protobuf", "numpy")
BOOT_SECONDS = 600
UNIT = """\
[Unit]
Wants=dbus.service
After=dbus.service
SuccessAction=poweroff-immediate
FailureAction=poweroff-immediate

[Service]
Type=oneshot
ExecStart=sh -c 'mountpoint -q /mnt || mount -t hostfs none /mnt; exec python3 -u /mnt/inside.py >>/mnt/inside.log 2>&1'
"""


def build_root() -> Path:
    """Once. Delete CACHE to build it again."""
    root = CACHE / "root"
    if (CACHE / "linux").exists():
        return root
    if not all(map(shutil.which, ("mmdebstrap", "patchelf", "mke2fs"))):
        output_of("apt-get", "update", "-qq")
        output_of("apt-get", "install", "-y", "-qq", "--no-install-recommends", "mmdebstrap", "patchelf", "e2fsprogs")
    shutil.rmtree(CACHE, ignore_errors=True)
    CACHE.mkdir(parents=True)
    dated = '--aptopt=Acquire::Check-Valid-Until "false"'
    output_of("mmdebstrap", "--variant=essential", dated, f"--include={PACKAGES}", SUITE, root)
    (modules,) = (root / "usr/lib/uml/modules").iterdir()
    shutil.copytree(modules, root / "usr/lib/modules" / modules.name, symlinks=True)
    output_of("chroot", root, "depmod", modules.name)
    units = root / "etc/systemd/system"
    for name in ("getty@.service", "console-getty.service", "systemd-firstboot.service", "containerd.service"):
        (units / name).symlink_to("/dev/null")
    (units / "check.service").write_text(UNIT)
    (units / "multi-user.target.wants/check.service").symlink_to("../check.service")
    python = output_of("chroot", root, "python3", "-c", "import sys; print(*sys.version_info[:2], sep='.')").strip()
    pip = (sys.executable, "-m", "pip", "install", "--quiet", "--only-binary=:all:", f"--python-version={python}")
    output_of(*pip, f"--target={root}/usr/lib/python3/dist-packages", *AGENT_NEEDS)
    output_of("chroot", root, "python3", "-m", "compileall", "-q", "/usr/lib/python3/dist-packages")
    # The kernel is a program that needs a newer C library than the host may have, and panics if ld.so starts it.
    loader = root / "usr/lib/x86_64-linux-gnu/ld-linux-x86-64.so.2"
    output_of("patchelf", "--set-interpreter", loader, "--output", CACHE / "linux", root / "usr/bin/linux.uml")
    return root


def boot(layout: str, folder: Path) -> None:
    """Run inside.py in a fresh guest, which sees `folder` and leaves its logs and findings there."""
    root, disk = build_root(), folder / "disk.img"
    (folder / "layout").write_text(layout)
    shutil.copy(Path(output_of(ROOT / "tests/cluster/build", "kubelet").strip(), "kubelet"), folder)
    shutil.copytree(ROOT / "scheduler/evenload", folder / "evenload", ignore=shutil.ignore_patterns("__pycache__"))
    for script in (Path(__file__).with_name("inside.py"), ROOT / "tests/unit/agent/probes/record_tree.py"):
        shutil.copy(script, folder)
    output_of("mke2fs", "-q", "-t", "ext4", "-d", root, disk, "8G")
    options = f"mem=2G seccomp=on ubd0={disk} root=/dev/ubda rw hostfs={folder} uml_dir={folder}"
    with (folder / "console.log").open("w") as console:
        guest = subprocess.Popen(
            [CACHE / "linux", *options.split(), "con=null", "con0=null,fd:1", "ssl=null"],
            env={"LD_LIBRARY_PATH": str(root / "usr/lib/x86_64-linux-gnu"), "HOME": str(folder)},
            stdin=subprocess.DEVNULL,
            stdout=console,
            stderr=console,
            start_new_session=True,  # it signals its whole group as it halts
        )
    try:
        guest.wait(BOOT_SECONDS)
    finally:
        if guest.poll() is None:
            os.killpg(guest.pid, 9)
            guest.wait()
        for large in (disk, folder / "kubelet"):
            large.unlink()
