"""Finding, starting and waiting for the real programs that tests and benchmarks run."""

import contextlib
import fcntl
import functools
import itertools
import os
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")
KUBERNETES = os.environ.get("EVENLOAD_KUBERNETES", "")  # such as 1.34, in place of the version in go.mod
_SERVERS = ("kube-apiserver", "kube-scheduler", "kube-controller-manager")  # which must be of one version
_PORTS = range(20_000, 30_000)  # below those that the kernel gives to clients and to servers that ask for port 0
_ports_given: set[int] = set()


def program(name: str) -> Path:
    """The path of a Kubernetes program that tests/cluster/build makes, or of one of evenload's own."""
    if name.startswith("evenload"):
        path, cure = Path(sys.executable).parent / name, "install the project into this Python"
    else:
        folder = Path(os.environ.get("K8S_BIN") or Path.home() / ".cache/evenload-cluster/bin")
        path, cure = folder / name, f"run `tests/cluster/build {name}` (it needs Go)"
        if KUBERNETES and name in _SERVERS:
            path, cure = folder / KUBERNETES / "bin" / name, f"run `tests/cluster/build {KUBERNETES}`"
    if not os.access(path, os.X_OK):
        raise FileNotFoundError(f"{path} is missing: {cure}")
    return path


def unwind_on_sigterm() -> None:
    """Take SIGTERM for Ctrl-C, after which pytest and `with` stop what was started. By default it would run on."""
    if threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGTERM) is signal.SIG_DFL:
        signal.signal(signal.SIGTERM, signal.default_int_handler)


def free_port() -> int:
    """A port that stays this process's own, even while its server has yet to start or is being restarted."""
    locks, first = _port_locks(), secrets.randbelow(len(_PORTS))
    for port in itertools.chain(_PORTS[first:], _PORTS[:first]):
        if port not in _ports_given:
            with contextlib.suppress(OSError), socket.socket() as probe:
                fcntl.lockf(locks, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, port)
                probe.bind(("127.0.0.1", port))
                _ports_given.add(port)
                return port
    raise OSError(f"no port from {_PORTS[0]} to {_PORTS[-1]} is free")


@functools.cache
def _port_locks() -> int:
    """Runs side by side each lock one byte of this file for each of their ports, until they end."""
    path = Path(tempfile.gettempdir()) / f"evenload-ports-{os.getuid()}.lock"
    return os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)


def accepts(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_for(check: Callable[[], T | None], what: str, timeout: float = 60.0) -> T:
    """The first true value of `check`."""
    deadline = time.monotonic() + timeout
    pause = 0.02
    while not (result := check()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout:g} s for {what}")
        time.sleep(pause)
        pause = min(pause * 1.3, 0.25)
    return result


class Process:
    """A child whose output goes to a file. It can be started again after it was stopped."""

    def __init__(self, command: Sequence[str | Path], log: Path) -> None:
        self.command = [str(word) for word in command]
        self.log = log
        self.start()

    def start(self) -> None:
        with self.log.open("ab") as output:
            self.popen = subprocess.Popen(self.command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)

    @property
    def pid(self) -> int:
        return self.popen.pid

    @property
    def running(self) -> bool:
        return self.popen.poll() is None

    def output(self) -> str:
        return self.log.read_text(errors="replace")

    def wait_until(self, check: Callable[[], T | None], what: str, timeout: float = 120.0) -> T:
        """Like `wait_for`, but fails at once, with the end of the log, if the process ends."""

        def checked() -> T | None:
            if not self.running:
                raise RuntimeError(f"{self.log.stem} ended ({self.popen.returncode}):\n{self.output()[-3000:]}")
            return check()

        return wait_for(checked, what, timeout)

    def freeze(self) -> None:
        self.popen.send_signal(signal.SIGSTOP)

    def thaw(self) -> None:
        self.popen.send_signal(signal.SIGCONT)

    def kill(self) -> None:
        self.popen.kill()
        self.popen.wait()

    def stop(self, timeout: float = 30.0) -> int:
        """Shut down as a kubelet would, and return the exit status."""
        self.popen.terminate()
        self.thaw()
        try:
            self.popen.wait(timeout)
        except subprocess.TimeoutExpired:
            self.kill()
        return self.popen.returncode
