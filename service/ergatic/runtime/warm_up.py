"""Compile the kernels before the first request needs them, by solving the examples and some larger chains.

Several forked processes share the requests. One that needs a kernel which another is compiling puts
its request back and takes the next, so that nothing is compiled twice and no core stands idle.
"""

import json
import logging
import mmap
import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from ergatic import budget
from ergatic.examples import all_examples
from ergatic.runtime.answering import Call, answer
from ergatic.runtime.kernels import before_compiling, imported_kernels, uncompiled_kernels
from ergatic.runtime.large_samples import large_samples

_MOST_COMPILERS = 6
_PAUSE_SECONDS = 0.1
_REHEARSAL_OPERATIONS = 2e7

_log = logging.getLogger(__name__)


class _Taken(BaseException):
    """Another process is compiling the kernel. Not an Exception, so that no engine catches it."""


class _Claims:
    """One shared byte for each kernel. There is no lock: a race only compiles a kernel twice."""

    def __init__(self) -> None:
        self._places = {kernel: place for place, kernel in enumerate(imported_kernels().values())}
        self._taken = mmap.mmap(-1, len(self._places))
        self._mine: set[int] = set()

    def take(self, kernel: Any) -> None:
        place = self._places.get(kernel)
        if place is not None and place not in self._mine:
            if self._taken[place]:
                raise _Taken
            self._taken[place] = 1
            self._mine.add(place)

    def release(self) -> None:
        while self._mine:
            self._taken[self._mine.pop()] = 0


_claims = cache(_Claims)


def is_compiled() -> bool:
    return uncompiled_kernels() <= _never_reached()


def compile_kernels(on_fork: Callable[[], None]) -> None:
    """Fill Numba's cache on disk. Does nothing if an earlier start has done so."""
    if is_compiled():
        return
    _log.info(
        "Compiling the numerical kernels. Only the first start does this; requests are served meanwhile."
    )
    started = time.monotonic()
    calls = [*(Call(name, json.dumps(body).encode()) for name, body in large_samples()), *_example_calls()]
    _claims()  # Made before the fork, so that all share it.
    compilers = min(budget.usable_cores(), _MOST_COMPILERS)
    with ProcessPoolExecutor(compilers, multiprocessing.get_context("fork"), _start, (on_fork,)) as pool:
        pending = {pool.submit(_solve, call) for call in calls}
        while pending:
            done, pending = wait(pending, return_when=FIRST_COMPLETED)
            pending |= {pool.submit(_solve, call) for future in done if (call := future.result())}
    with suppress(OSError):
        _record().write_text("\n".join(sorted(uncompiled_kernels())))
    _log.info("Compiled the kernels in %.0f s.", time.monotonic() - started)


def rehearse() -> None:
    """Solve the small examples in this process, so that no caller pays for a first use."""
    for call in _example_calls():
        brief = budget.Budget(inline_operations=_REHEARSAL_OPERATIONS, threads=1)
        with budget.running_under(brief), suppress(budget.NeedsWorker, Exception):
            answer(call, in_server=True)


def _example_calls() -> list[Call]:
    return [Call(each.analysis, json.dumps(each.request).encode()) for each in all_examples().values()]


def _start(on_fork: Callable[[], None]) -> None:
    on_fork()
    threadpool_limits(1)
    before_compiling(_claims().take)


def _solve(call: Call) -> Call | None:
    """The call, if it has to be tried again later."""
    try:
        with budget.running_under(budget.Budget(threads=1)):
            answer(call)
    except _Taken:
        time.sleep(_PAUSE_SECONDS)
        return call
    except Exception:
        _log.warning("A warm-up request for %s failed.", call.analysis, exc_info=True)
    finally:
        _claims().release()
    return None


def _record() -> Path:
    """The file, in Numba's cache, that lists the kernels that the last warm-up left uncompiled."""
    kernels = imported_kernels()
    return Path(kernels[max(kernels)].stats.cache_path) / "unreached-kernels.txt"


def _never_reached() -> set[str]:
    try:
        return set(_record().read_text().split())
    except OSError:
        return set()
