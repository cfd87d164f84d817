"""Variants of `compiled.inner` for helpers that take arrays and are called from the innermost loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def lean(function: _Function) -> _Function:
    """It may not make arrays. That spares counting references, which costs more than a short loop."""
    return cast(_Function, numba.njit(_nrt=False, **_OPTIONS)(function))


def inline(function: _Function) -> _Function:
    """As `lean`, and always expanded in its caller."""
    return cast(_Function, numba.njit(_nrt=False, forceinline=True, **_OPTIONS)(function))


def allocating(function: _Function) -> _Function:
    """It may make arrays, even if its caller is `lean`."""
    return cast(_Function, numba.njit(_nrt=True, **_OPTIONS)(function))
