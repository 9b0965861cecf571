"""The rows of a CSV file, as a script or a spreadsheet may have saved it."""

import codecs
import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from evenload.text import quoted

_DELIMITERS = ",;\t|"
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"[0-9]+,(?![0-9]{3}$)[0-9]+")  # 1,234 may be a thousand
_THOUSANDS_POINT = re.compile(r"[1-9][0-9]{0,2}\.[0-9]{3}")


class TraceError(Exception):
    """The message names the place and the cause."""


@dataclass(frozen=True, slots=True)
class Row:
    path: Path
    line: int
    cells: dict[str, str]
    decimal_commas: bool = False  # its file shows signs of a language that has them

    def error(self, column: str, cause: str) -> TraceError:
        return TraceError(f"{self.path}, line {self.line}, column {column}: {cause}")

    def text(self, column: str) -> str:
        if not self.cells[column]:
            raise self.error(column, "it is empty")
        return self.cells[column]

    def number(self, column: str) -> float:
        """Finite, and not negative."""
        text = self.text(column)
        if self.decimal_commas and _THOUSANDS_POINT.fullmatch(text):
            raise self.error(column, f"{text} may be {text.replace('.', '')}. Write it so, or with a fourth decimal")
        plain = text.replace(",", ".") if _DECIMAL_COMMA.fullmatch(text) else text
        if not _NUMBER.fullmatch(plain) or not math.isfinite(value := float(plain)):
            raise self.error(column, f"{quoted(text)} is not a plain number, such as 1024 or 0.5")
        if value < 0:
            raise self.error(column, f"{text} is negative")
        return value


def read_rows(path: Path, columns: Sequence[str]) -> list[Row]:
    """Those under the header. Blank rows and other columns are left out."""
    text = _read_text(path)
    delimiter, header_line, header = _find_header(path, text, columns)
    records = [(line, cells) for line, cells in _records(path, text, delimiter) if line > header_line and any(cells)]
    decimal_commas = delimiter == ";" or any(_DECIMAL_COMMA.fullmatch(cell) for _, cells in records for cell in cells)
    rows = []
    for line, cells in records:
        row = Row(path, line, dict(zip(header, cells, strict=False)), decimal_commas)
        if missing := [column for column in header[len(cells) :] if column in columns]:
            raise row.error(missing[0], f"the line ends after {len(cells)} of the header's {len(header)} columns")
        if len(cells) > len(header):  # even by an empty cell, since a stray delimiter may have shifted the others
            raise row.error(str(len(header) + 1), f"the header has only {len(header)} columns")
        rows.append(row)
    return rows


def _read_text(path: Path) -> str:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise TraceError(f"{path}: {error.strerror}") from None
    try:
        text = raw.decode("utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("latin-1")  # names only have to differ, so any code page will do
    if "\0" in text:
        raise TraceError(f"{path}: it is not text. Save it as CSV in UTF-8")
    return unicodedata.normalize("NFC", text)


def _records(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each with the line on which it begins."""
    reader, line = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            yield line, [cell.strip() for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise TraceError(f"{path}, line {line}: {error}. Is a quote left open?") from None


def _find_header(path: Path, text: str, columns: Sequence[str]) -> tuple[str, int, list[str]]:
    """The delimiter, line and names of whichever early line names the most columns."""
    candidates = [
        (delimiter, line, [re.sub(r"[\s-]+", "_", cell.lower()) for cell in cells])
        for delimiter in _DELIMITERS
        for line, cells in _records(path, text[:10_000], delimiter)
    ]
    if not candidates:
        raise TraceError(f"{path}: it is empty")
    delimiter, line, header = max(candidates, key=lambda each: len(set(each[2]).intersection(columns)))
    for column in columns:
        if header.count(column) != 1:
            cause = "has it twice" if column in header else f"lacks it. A trace needs {', '.join(columns)}"
            raise Row(path, line, {}).error(column, f"the header {cause}")
    return delimiter, line, header
