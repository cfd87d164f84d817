"""Logs as one JSON object a line, on standard error. They never hold a request's contents."""

import json
import logging
import sys
import threading
import time
import traceback
from collections import deque
from contextvars import ContextVar
from datetime import UTC, datetime

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)

_FLUSH_SECONDS = 0.1
_MOST_WAITING = 50_000
_REQUEST_FIELDS = ("request_id", "method", "route", "status", "seconds")


def _line(moment: float, level: str, message: str, fields: dict[str, object]) -> str:
    stamp = datetime.fromtimestamp(moment, UTC).isoformat(timespec="milliseconds")
    return json.dumps({"time": stamp, "level": level, "message": message, **fields})


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields: dict[str, object] = dict(getattr(record, "fields", {}))
        if identifier := request_id.get():
            fields["request_id"] = identifier
        if record.exc_info and (exception := record.exc_info[1]):
            # An exception's message may quote the model, so only its type and its frames are kept.
            frames = traceback.extract_tb(exception.__traceback__)
            fields["exception"] = type(exception).__name__
            fields["trace"] = [f"{frame.filename}:{frame.lineno} {frame.name}" for frame in frames]
        return _line(record.created, record.levelname.lower(), record.getMessage(), fields)


def configure_logs(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    logging.getLogger("ergatic").setLevel(level.upper())
    # The multipart parser quotes the bytes that it stumbles on.
    logging.getLogger("python_multipart").setLevel(logging.CRITICAL)


class RequestLog:
    """One line a request, written by a thread, so that a slow reader of the log delays no answer."""

    def __init__(self) -> None:
        self._waiting: deque[tuple[float, tuple[object, ...]]] = deque(maxlen=_MOST_WAITING)
        self._stopped = threading.Event()
        self._writer = threading.Thread(target=self._write, name="request log", daemon=True)

    def start(self) -> None:
        self._writer.start()

    def stop(self) -> None:
        self._stopped.set()
        self._writer.join(timeout=1)

    def add(self, identifier: str, method: str, route: str, status: int, seconds: float) -> None:
        self._waiting.append((time.time(), (identifier, method, route, status, round(seconds, 6))))

    def _write(self) -> None:
        stopped = False
        while not stopped:
            stopped = self._stopped.wait(_FLUSH_SECONDS)
            entries = [self._waiting.popleft() for _ in range(len(self._waiting))]
            lines = [
                _line(moment, "info", "request", dict(zip(_REQUEST_FIELDS, values, strict=True))) + "\n"
                for moment, values in entries
            ]
            try:
                sys.stderr.write("".join(lines))
            except OSError:
                continue  # A full disk under the log is no reason to stop serving.
