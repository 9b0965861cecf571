"""Metrics for when the certificates of a --tls-dir end, read from its files at each scrape. Internal."""

import base64
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

_PEM = re.compile(rb"-----BEGIN CERTIFICATE-----(.*?)-----END", re.DOTALL)
_SEQUENCE, _TWO_DIGIT_YEAR = 0x30, 0x17


class _Validity(NamedTuple):
    end: float
    start: float


class CertificateExpiry(Collector):
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def collect(self) -> Iterator[GaugeMetricFamily]:
        start, expiry = (
            GaugeMetricFamily(f"evenload_certificate_{name}_timestamp_seconds", meaning, labels=["file"])
            for name, meaning in (("start", "When a certificate became valid."), ("expiry", "When it stops being so."))
        )
        # A chain ends with its first link to end. A bundle of authorities, as during a rotation, ends with its last.
        for name, deciding in (("tls.crt", min), ("ca.crt", max)):
            try:
                pems = _PEM.findall((self._folder / name).read_bytes())
                validity = deciding(_validity(base64.b64decode(pem)) for pem in pems)
            except (OSError, ValueError, IndexError):
                continue  # the next connection logs what is wrong with the file
            start.add_metric([name], validity.start)
            expiry.add_metric([name], validity.end)
        yield from (start, expiry)


def _validity(der: bytes) -> _Validity:
    """The standard library has no public way to read it, and two dates do not warrant a dependency."""
    signed = _elements(_elements(der)[0][1])[0][1]
    _algorithm, _issuer, validity, *_ = (content for tag, content in _elements(signed) if tag == _SEQUENCE)
    start, end = (_time(tag, content.decode()) for tag, content in _elements(validity))
    return _Validity(end, start)


def _elements(der: bytes) -> list[tuple[int, bytes]]:
    """The tag and content of each."""
    elements = []
    while der:
        start, length = 2, der[1]
        if length & 0x80:  # the other bits count the bytes that hold the length
            start += length & 0x7F
            length = int.from_bytes(der[2:start])
        elements.append((der[0], der[start : start + length]))
        der = der[start + length :]
    return elements


def _time(tag: int, text: str) -> float:
    century = "" if tag != _TWO_DIGIT_YEAR else "20" if text < "50" else "19"
    return datetime.strptime(century + text, "%Y%m%d%H%M%SZ").replace(tzinfo=UTC).timestamp()
