"""Functions that only kernels call. With no entry from Python they compile in a fraction of the time."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def inner(function: _Function) -> _Function:
    """It may not make arrays. That spares counting references, which costs more than a short loop."""
    return cast(_Function, numba.njit(_nrt=False, **_OPTIONS)(function))


def inline(function: _Function) -> _Function:
    """As `inner`, for the few operations of an innermost loop."""
    return cast(_Function, numba.njit(_nrt=False, forceinline=True, **_OPTIONS)(function))


def allocating(function: _Function) -> _Function:
    return cast(_Function, numba.njit(_nrt=True, **_OPTIONS)(function))
