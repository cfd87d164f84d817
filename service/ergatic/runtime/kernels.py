"""Numba's kernels as the service sees them: where they are cached, and which are compiled."""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import ergatic
from ergatic import budget


def place_kernel_cache(data_dir: Path) -> None:
    """Beside the package if that is writable, else in the data directory. Call before Numba is imported."""
    package = Path(ergatic.__file__).parent / "numerics"
    beside = package / "__pycache__"
    if not os.access(beside if beside.exists() else package, os.W_OK):
        os.environ.setdefault("NUMBA_CACHE_DIR", str(data_dir / "numba"))


def imported_kernels() -> dict[str, Any]:
    """Those that are cached on disk, by name."""
    from numba.core.dispatcher import Dispatcher

    modules = [module for name, module in list(sys.modules.items()) if name.startswith("ergatic.")]
    return {
        f"{value.py_func.__module__}.{value.py_func.__qualname__}": value
        for module in modules
        for value in list(vars(module).values())
        if isinstance(value, Dispatcher) and value.stats.cache_path is not None
    }


def cached_signatures(kernel: Any) -> list[Any]:
    """Those compiled for this processor from the present source. Numba has no public way to list them."""
    processor = kernel.targetctx.codegen().magic_tuple()
    return [key[0] for key in kernel._cache._cache_file._load_index() if key[1] == processor]


def uncompiled_kernels() -> set[str]:
    return {name for name, kernel in imported_kernels().items() if not cached_signatures(kernel)}


def load_kernels() -> None:
    """Load all that is in the cache, and compile nothing."""
    keep_compiling_out_of_brief_work()
    with budget.running_under(budget.Budget(inline_operations=0)):
        for kernel in imported_kernels().values():
            for signature in cached_signatures(kernel):
                with suppress(budget.NeedsWorker):
                    kernel.compile(signature)


@cache
def keep_compiling_out_of_brief_work() -> None:
    """A compilation takes seconds, so work that was meant to be brief moves to a worker instead."""
    before_compiling(lambda _: budget.reserve("Compiling a kernel", operations=2e9))


def before_compiling(action: Callable[[Any], None]) -> None:
    """`action` gets each kernel that is missing from the cache, and may raise to stop its compilation."""
    from numba.core import event

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, started: Any) -> None:
            action(started.data["dispatcher"])

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Listener())
