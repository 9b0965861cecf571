"""What a process has used, by the kernel's count, and when things appear on the API server."""

import contextlib
import http.client
import json
import os
import ssl
import threading
import time
from pathlib import Path
from typing import Self
from urllib.parse import urlencode

from tests.cluster.client import Json
from tests.cluster.control_plane import ControlPlane
from tests.cluster.processes import Process, wait_for


def cpu_seconds(process: Process) -> float:
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def peak_mib(process: Process) -> float:
    return int(Path(f"/proc/{process.pid}/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


def await_quiet(*processes: Process) -> None:
    """Until these processes together use under a tenth of a core."""

    def quiet() -> bool:
        before = sum(map(cpu_seconds, processes))
        time.sleep(0.5)
        return sum(map(cpu_seconds, processes)) - before < 0.05

    wait_for(quiet, "the machine to go quiet", timeout=300)


def longest_silence(port: int, seconds: float) -> float:
    """The longest that the operator took to answer /healthz, asked every 10 ms. Its event loop gives the answer."""
    longest, end = 0.0, time.monotonic() + seconds
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        while (began := time.monotonic()) < end:
            connection.request("GET", "/healthz")
            connection.getresponse().read()
            longest = max(longest, time.monotonic() - began)
            time.sleep(0.01)
    return longest


class Arrivals:
    """When each object first matched a field selector. It asks for metadata alone, to weigh little on what it times."""

    def __init__(self, plane: ControlPlane, path: str, field_selector: str) -> None:
        self.times: dict[str, float] = {}
        self.metadata: dict[str, Json] = {}
        self._plane = plane
        self._path = path
        self._selector = field_selector
        self._version = plane.client.get(path, limit="1")["metadata"]["resourceVersion"]
        self._stopped = False
        threading.Thread(target=self._watch, daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped = True

    def await_count(self, count: int, patience: float) -> bool:
        """False if nothing has come for `patience` seconds. The watch ends either way."""
        seen, since = -1, 0.0
        while len(self.times) < count and (seen != len(self.times) or time.monotonic() - since < patience):
            if seen != len(self.times):
                seen, since = len(self.times), time.monotonic()
            time.sleep(0.05)
        self._stopped = True
        return len(self.times) >= count

    def _watch(self) -> None:
        tls = ssl.create_default_context(cafile=self._plane.certificate)
        headers = {
            "Authorization": f"Bearer {self._plane.admin_token}",
            "Accept": "application/json;as=PartialObjectMetadata;g=meta.k8s.io;v=v1",
        }
        while not self._stopped:
            query = {"watch": 1, "fieldSelector": self._selector, "resourceVersion": self._version}
            connection = http.client.HTTPSConnection("127.0.0.1", self._plane.port, context=tls)
            with contextlib.closing(connection), contextlib.suppress(OSError, http.client.HTTPException):
                connection.request("GET", f"{self._path}?{urlencode(query)}", headers=headers)
                for line in connection.getresponse():
                    if self._stopped:
                        break
                    self._take(json.loads(line))

    def _take(self, event: Json) -> None:
        if event["type"] == "ERROR":
            raise RuntimeError(f"the watch of {self._path} failed: {event['object']}")
        metadata = event["object"]["metadata"]
        self._version = metadata["resourceVersion"]
        self.metadata[metadata["name"]] = metadata
        self.times.setdefault(metadata["name"], time.time())
