"""Bytes to text, a piece at a time, in whatever encoding an editor or a shell saved them."""

import codecs
import io
from collections.abc import Iterator
from typing import BinaryIO

from evenload.manifests import limits
from evenload.manifests.errors import ManifestError, Place

_PIECE_BYTES = 1 << 18
_MARKS = (  # UTF-32 LE starts like UTF-16 LE, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_ZERO_PATTERNS = {"x000": "utf-32-le", "000x": "utf-32-be", "x0x0": "utf-16-le", "0x0x": "utf-16-be"}
_AS_CODE_PAGE = "evenload-code-page"


def _as_code_page(error: UnicodeError) -> tuple[str, int]:
    """Read what is not UTF-8 as Windows-1252. A wrong guess is harmless: all that placement reads is ASCII."""
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_AS_CODE_PAGE, _as_code_page)


def decode(stream: BinaryIO, source: str) -> Iterator[str]:
    """The stream's text, with plain newlines and without byte-order marks."""
    data = stream.read(_PIECE_BYTES)
    encoding = _encoding(data)
    errors = _AS_CODE_PAGE if encoding == "utf-8" else "replace"
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), translate=True)
    size, line = 0, 1
    while data:
        size += len(data)
        if size > limits.INPUT_BYTES:
            raise ManifestError(Place(source), limits.TOO_MUCH_INPUT)
        text = decoder.decode(data).replace("\ufeff", "")  # joined files have marks in the middle
        if "\0" in text:
            place = Place(source, line + text.count("\n", 0, text.index("\0")))
            raise ManifestError(place, "this is binary data, not YAML or JSON; if it is compressed, unpack it first")
        line += text.count("\n")
        data = stream.read(_PIECE_BYTES)
        if not data:
            text = (text + decoder.decode(b"", final=True)).removesuffix("\x1a")  # the end mark of `copy a+b`
        if text:
            yield text


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    return _ZERO_PATTERNS.get("".join("x" if byte else "0" for byte in start[:4]), "utf-8")
