"""What passes between a worker process and its supervisor, over a socket."""

import pickle
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Literal, NamedTuple

from ergatic_schemas.limits import Limits

Event = Literal["born", "progress", "deadline", "splitting", "bloated", "outgrown", "failed", "done"]


class Assignment(NamedTuple):
    function: Callable[[Any], Any]
    argument: Any
    limits: Limits
    started: float
    """On the `time.monotonic` clock, which all processes of a machine share; so is `deadline`."""
    deadline: float
    threads: int = 1
    brief_seconds: float | None = None
    """If set, work that needs longer is given up with `NeedsWorker`."""
    cluster: str | None = None
    """The address of the Dask scheduler that takes the tasks of `budget.split`."""


class Channel:
    """Pickles in both directions. Large bytes go straight through the socket, without the GIL."""

    def __init__(self, connection: socket.socket) -> None:
        self.socket = connection
        self._file = connection.makefile("rwb")

    def send(self, message: object) -> None:
        pickle.dump(message, self._file, pickle.HIGHEST_PROTOCOL)
        self._file.flush()

    def receive(self) -> Any:
        return pickle.load(self._file)

    def close(self) -> None:
        with suppress(OSError):  # What is still unsent has nobody to read it.
            self._file.close()
        self.socket.close()
