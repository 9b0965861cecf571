"""Logs as text or JSON, one line a record. Pass `extra={"round": ...}` to tie a line to its round."""

import json
import logging
from datetime import UTC, datetime

from evenload.text import printable


class _TextFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return f"{_timestamp(record)} {record.levelname} {record.name}: {printable(record.message)}"


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {"time": _timestamp(record), "level": record.levelname, "logger": record.name}
        line["message"] = record.getMessage()
        if round_id := getattr(record, "round", None):
            line["round"] = round_id
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line)


def _timestamp(record: logging.LogRecord) -> str:
    return datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")


def configure(level: str, format: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter() if format == "json" else _TextFormatter())
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)
    logging.getLogger("hpack").setLevel(logging.WARNING)  # it logs several lines for each header
