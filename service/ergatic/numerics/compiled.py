"""How kernels are compiled: without the GIL, with IEEE division, and with no wrapper that is not needed."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numba.extending

_Function = TypeVar("_Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """A function that Python calls. It is cached on disk, with all that it calls."""
    return cast(_Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))


def lean(function: _Function) -> _Function:
    """As `inner`, but it may make no arrays. That spares reference counts, which outweigh a short loop."""
    return cast(_Function, numba.njit(_nrt=False, no_cpython_wrapper=True, **_OPTIONS)(function))


def inner(function: _Function) -> _Function:
    """A function that only compiled code calls, which takes half as long to compile as a kernel."""
    return cast(_Function, numba.extending.register_jitable(**_OPTIONS)(function))
