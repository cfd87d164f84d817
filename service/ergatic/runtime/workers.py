"""Worker processes as their supervisor sees them. A worker can be stopped at any moment, by a kill."""

import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ergatic import budget
from ergatic.runtime.assignment import Assignment, Channel, Event
from ergatic.runtime.logs import request_id
from ergatic.runtime.problems import WorkerLost
from ergatic.settings import Settings

Listener = Callable[[Event, Any], None]

_GRACE_SECONDS = 0.05
"""Past the deadline, for the work to reach a checkpoint and so spare its process."""
_BRIEF_PATIENCE = 8
"""Brief work that reaches no checkpoint is killed after this many times its allowance."""
_LONGEST_WAIT = 1e8


class Worker:
    def __init__(self, connection: socket.socket) -> None:
        self._channel = Channel(connection)
        self._pid: int | None = None
        self._is_killed = False

    def call(self, assignment: Assignment, listener: Listener | None = None) -> Any:
        """Block until the assignment ends, and give its result or raise its error."""
        limit = assignment.deadline + _GRACE_SECONDS
        patience = limit
        if assignment.brief_seconds is not None:
            patience = time.monotonic() + _BRIEF_PATIENCE * assignment.brief_seconds
        try:
            event, value = self._converse(assignment, min(limit, patience), listener)
        except TimeoutError:
            self.kill()
            if assignment.brief_seconds is not None and patience <= time.monotonic() < limit:
                raise budget.NeedsWorker from None
            raise budget.out_of_time() from None
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            self._pid = None  # It has ended, and its number may pass to another process.
            self.kill()
            raise WorkerLost(
                "The worker process ended before the answer was ready, perhaps for lack of memory. "
                "Try again, or make the request smaller."
            ) from None
        if event == "done":
            return value
        raise budget.NeedsWorker if event == "outgrown" else value

    def is_usable(self) -> bool:
        """Of an idle worker: whether it is still there."""
        try:
            self._channel.socket.setblocking(False)
            return not self._is_killed and self._channel.socket.recv(1, socket.MSG_PEEK) != b""
        except BlockingIOError:
            return True
        except OSError:
            return False

    def kill(self) -> None:
        """Safe from any thread. A worker that has not told its pid yet ends when it finds its socket shut."""
        self._is_killed = True
        pid, self._pid = self._pid, None
        with suppress(OSError):
            self._channel.socket.shutdown(socket.SHUT_RDWR)
        if pid := pid or self._pid:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)

    def _converse(self, assignment: Assignment, limit: float, listener: Listener | None) -> tuple[Event, Any]:
        self._wait_no_later_than(limit)
        if self._pid is None:
            _, self._pid = self._channel.receive()
        self._channel.send((assignment, request_id.get()))
        is_bloated = False
        while True:
            self._wait_no_later_than(limit)
            event, value = self._channel.receive()
            if event in ("done", "failed", "outgrown"):
                if is_bloated:
                    self.kill()
                return event, value
            if event == "deadline":
                limit = min(limit, value + _GRACE_SECONDS)
            elif event == "bloated":
                is_bloated = True
            elif listener is not None:
                listener(event, value)

    def _wait_no_later_than(self, limit: float) -> None:
        remaining = limit - time.monotonic()
        if remaining <= 0:
            raise TimeoutError
        self._channel.socket.settimeout(min(remaining, _LONGEST_WAIT))


class Nursery:
    """The handle of `ergatic.runtime.nursery`. It and its workers end when this process does."""

    def __init__(self, settings: Settings, with_cluster: bool) -> None:
        self._arguments = [settings.log_level, *["compile"] * settings.warm_up, *["cluster"] * with_cluster]
        self._lifeline = os.pipe()
        self._lock = threading.Lock()
        self._launch()

    def _launch(self) -> None:
        self.control, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-Pm", "ergatic.runtime.nursery", str(theirs.fileno()), *self._arguments],
                stdin=self._lifeline[0],
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                process_group=0,
                env={**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            )

    def relaunch(self) -> None:
        self._process.kill()
        self._process.wait()
        self.control.close()
        self._launch()

    def new_worker(self, niceness: int) -> Worker:
        """Does not wait: the fork happens while the first assignment is on its way."""
        ours, theirs = socket.socketpair()
        with theirs, self._lock:
            try:
                socket.send_fds(self.control, [bytes([niceness])], [theirs.fileno()])
            except ConnectionError:
                self.relaunch()
                socket.send_fds(self.control, [bytes([niceness])], [theirs.fileno()])
        return Worker(ours)

    def close(self) -> None:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        self.control.close()
        for descriptor in self._lifeline:
            os.close(descriptor)
