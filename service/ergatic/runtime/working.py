"""Inside a worker process: take assignments one at a time, and report on each."""

import math
import os
import resource
import socket
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

from ergatic import budget
from ergatic.runtime.assignment import Assignment, Channel, Event
from ergatic.runtime.logs import request_id
from ergatic.runtime.problems import as_ergatic_error

_PROGRESS_SECONDS = 0.1
_BLOATED_BYTES = 2**30
_BYTES_PER_RSS_UNIT = 1 if sys.platform == "darwin" else 1024


def work(connection: socket.socket, niceness: int, libraries: ThreadpoolController) -> None:
    os.nice(niceness)
    with suppress(OSError):  # If memory runs out, the kernel should choose a worker and not the server.
        Path("/proc/self/oom_score_adj").write_text("1000")
    channel = Channel(connection)
    most_threads = max((library["num_threads"] for library in libraries.info()), default=1)
    with suppress(EOFError, ConnectionError):
        channel.send(("born", os.getpid()))
        while True:
            _take_one(channel, libraries, most_threads)


def _take_one(channel: Channel, libraries: ThreadpoolController, most_threads: int) -> None:
    assignment, identifier = channel.receive()
    request_id.set(identifier)
    libraries.limit(limits=min(assignment.threads, most_threads))
    outcome = _outcome(assignment, _Reporter(channel))
    if resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _BYTES_PER_RSS_UNIT > _BLOATED_BYTES:
        channel.send(("bloated", None))
    channel.send(outcome)


class _Reporter:
    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._last_progress = -math.inf

    def tell(self, event: Event, value: object = None) -> None:
        self._channel.send((event, value))

    def progress(self, share: float) -> None:
        now = time.monotonic()
        if now - self._last_progress > _PROGRESS_SECONDS and 0 <= share <= 1:
            self._last_progress = now
            self.tell("progress", float(share))


def _outcome(assignment: Assignment, reporter: _Reporter) -> tuple[Event, object]:
    try:
        with budget.running_under(_budget(assignment, reporter)):
            return "done", assignment.function(assignment.argument)
    except budget.NeedsWorker:
        return "outgrown", None
    except Exception as error:
        return "failed", as_ergatic_error(error)


def _budget(assignment: Assignment, reporter: _Reporter) -> budget.Budget:
    allowed = budget.Budget(
        limits=assignment.limits,
        started=assignment.started,
        deadline=assignment.deadline,
        threads=assignment.threads,
        on_progress=reporter.progress,
        on_deadline=lambda deadline: reporter.tell("deadline", deadline),
    )
    if assignment.brief_seconds is not None:
        allowed.be_brief(assignment.brief_seconds)
    if (address := assignment.cluster) is not None:
        from ergatic.runtime.cluster import map_on_cluster

        def mapper(function: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterator[Any]:
            if len(tasks) < 2:
                return map(function, tasks)
            reporter.tell("splitting")
            return map_on_cluster(address, function, tasks)

        allowed.mapper = mapper
    return allowed
