"""Compile the kernels before the first request needs them, by solving the examples and some larger chains."""

import json
import logging
import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path

from ergatic import budget
from ergatic.analyses import loaded_analyses
from ergatic.examples import all_examples
from ergatic.runtime.answering import Call, answer
from ergatic.runtime.kernels import imported_kernels, uncompiled_kernels
from ergatic.runtime.large_samples import large_samples

_MOST_COMPILERS = 4
_REHEARSAL_OPERATIONS = 2e7

_log = logging.getLogger(__name__)


def compile_kernels(on_fork: Callable[[], None]) -> None:
    """Fill Numba's cache on disk, in forked processes. Does nothing if an earlier start has done so."""
    missing = uncompiled_kernels()
    if not missing or missing <= _never_reached():
        return
    _log.info("Compiling the numerical kernels. Only the first start has to do this.")
    started = time.monotonic()
    calls = [*_example_calls(), *(Call(name, json.dumps(body).encode()) for name, body in large_samples())]
    compilers = min(budget.usable_cores(), _MOST_COMPILERS)
    with ProcessPoolExecutor(compilers, multiprocessing.get_context("fork"), on_fork) as pool:
        list(pool.map(_solve, calls))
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
    known = {analysis.name for analysis in loaded_analyses()}  # TEMPORARY
    return [
        Call(each.analysis, json.dumps(each.request).encode())
        for each in all_examples().values()
        if each.analysis in known
    ]


def _solve(call: Call) -> None:
    try:
        with budget.running_under(budget.Budget(threads=1)):
            answer(call)
    except Exception:
        _log.warning("A warm-up request for %s failed.", call.analysis, exc_info=True)


def _record() -> Path:
    """The file, in Numba's cache, that lists the kernels that the last warm-up left uncompiled."""
    kernels = imported_kernels()
    return Path(kernels[max(kernels)].stats.cache_path) / "unreached-kernels.txt"


def _never_reached() -> set[str]:
    try:
        return set(_record().read_text().split())
    except OSError:
        return set()
